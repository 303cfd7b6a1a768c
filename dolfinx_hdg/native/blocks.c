/* Passes over the trace matrix.
 *
 * Macros: BLOCK, the unknowns of a facet; INDEX, PETSc's integer type. */
#include "lanes.h"

/* The column of every entry of some block rows, counted from block column `first_column`. */
void hdg_expand_columns(const hdg_matrix *matrix, int64_t start, int64_t stop, int64_t first_column,
                        void *expanded) {
  INDEX *next = expanded;
  for (int64_t row = start; row < stop; row++)
    for (int i = 0; i < BLOCK; i++)
      for (int64_t k = matrix->starts[row]; k < matrix->starts[row + 1]; k++) {
        const INDEX base = (INDEX)((matrix->columns[k] - first_column) * BLOCK);
        for (int j = 0; j < BLOCK; j++) *next++ = base + j;
      }
}

/* A w and |A| w on the owned rows, where w repeats `weights` on every facet. */
void hdg_row_sums(const hdg_matrix *matrix, const double *weights, double *sums, double *sizes) {
  for (int64_t facet = 0; facet < matrix->owned; facet++)
    for (int i = 0; i < BLOCK; i++) {
      double sum[BLOCK] = {0}, size[BLOCK] = {0};
      for (int64_t row = facet; row < 2 * (int64_t)matrix->owned; row += matrix->owned) {
        const int64_t start = matrix->starts[row], blocks = matrix->starts[row + 1] - start;
        const double *entry = matrix->values + (start * BLOCK + i * blocks) * BLOCK;
        for (int64_t k = 0; k < blocks; k++, entry += BLOCK)
          for (int j = 0; j < BLOCK; j++) sum[j] += entry[j], size[j] += fabs(entry[j]);
      }
      double total = 0, total_size = 0;
      for (int j = 0; j < BLOCK; j++) total += sum[j] * weights[j], total_size += size[j] * weights[j];
      sums[facet * BLOCK + i] = total;
      sizes[facet * BLOCK + i] = total_size;
    }
}

/* The sum of the magnitudes in each block that couples owned facets. */
void hdg_strengths(const hdg_matrix *matrix, double *strengths) {
  for (int64_t row = 0; row < matrix->owned; row++) {
    const int64_t start = matrix->starts[row], blocks = matrix->starts[row + 1] - start;
    for (int64_t k = 0; k < blocks; k++) {
      const double *entry = matrix->values + (start * BLOCK + k) * BLOCK;
      double sums[BLOCK] = {0}, total = 0;
      for (int i = 0; i < BLOCK; i++, entry += blocks * BLOCK)
        for (int j = 0; j < BLOCK; j++) sums[j] += fabs(entry[j]);
      for (int j = 0; j < BLOCK; j++) total += sums[j];
      strengths[start + k] = total;
    }
  }
}
