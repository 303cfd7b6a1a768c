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

/* A row of a block is read in pieces of 4, 2 and 1 entries. */
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double two __attribute__((vector_size(16), aligned(8), may_alias));

typedef struct {
  four wide;
  two narrow;
  double last;
} dot;

INLINE void add_dot(dot *sum, const double *a, const double *b) {
  enum { WHOLE = BLOCK & ~3 };
  four wide = {0};
  UNROLL for (int j = 0; j < WHOLE; j += 4) wide += *(const four *)(a + j) * *(const four *)(b + j);
  if (WHOLE) sum->wide += wide;
  if (BLOCK & 2) sum->narrow += *(const two *)(a + WHOLE) * *(const two *)(b + WHOLE);
  if (BLOCK & 1) sum->last += a[BLOCK - 1] * b[BLOCK - 1];
}

INLINE double total(const dot *sum) {
  two pair = sum->narrow;
  if (BLOCK >= 4) pair += (two){sum->wide[0], sum->wide[1]} + (two){sum->wide[2], sum->wide[3]};
  return pair[0] + pair[1] + sum->last;
}

/* y += the product of one block row with x */
INLINE void add_row_image(const hdg_matrix *matrix, int64_t row, const double *x, double *y) {
  const int64_t start = matrix->starts[row], blocks = matrix->starts[row + 1] - start;
  const double *entry = block_row(matrix, row, BLOCK);
  for (int i = 0; i < BLOCK; i++) {
    dot sum = {0};
    for (int64_t k = 0; k < blocks; k++, entry += BLOCK) {
      prefetch(entry, BLOCK * sizeof(double), AHEAD);
      add_dot(&sum, entry, x + (int64_t)matrix->neighbours[start + k] * BLOCK);
    }
    y[i] += total(&sum);
  }
}

/* y = A x. Without `remote`, the entries of x on other ranks count as zero. */
void hdg_multiply(const hdg_matrix *matrix, const double *x, const double *remote, double *y) {
  for (int64_t row = 0; row < matrix->owned; row++) {
    double sums[BLOCK] = {0};
    add_row_image(matrix, row, x, sums);
    const int64_t rest = matrix->owned + row;
    if (remote && matrix->starts[rest] < matrix->starts[rest + 1])
      add_row_image(matrix, rest, remote, sums);
    memcpy(y + row * BLOCK, sums, sizeof sums);
  }
}

/* Insert a vertex into a sorted list, unless it is there. Returns the list's length. */
INLINE int insert(int32_t vertex, int32_t *list, int length) {
  int at = 0;
  for (int i = 0; i < length; i++) at += list[i] < vertex;
  if (at < length && list[at] == vertex) return length;
  for (int i = length; i > at; i--) list[i] = list[i - 1];
  list[at] = vertex;
  return length + 1;
}

/* The owned rows of A P in CSR form, where P takes values at vertices to traces.
 * `hats` is corners by BLOCK; `owned` and `remote` give the vertices of those facets. */
void hdg_times_hats(const hdg_matrix *matrix, int corners, const double *hats, const int32_t *owned,
                    const int32_t *remote, void *starts, void *columns, double *values) {
  INDEX *next_start = starts, *next_column = columns, written = *next_start++ = 0;
  for (int64_t facet = 0; facet < matrix->owned; facet++) {
    const int64_t *runs[] = {matrix->starts + facet, matrix->starts + matrix->owned + facet};
    const int32_t *vertices[] = {owned, remote};
    int32_t list[(runs[0][1] - runs[0][0] + runs[1][1] - runs[1][0]) * corners];
    int length = 0;
    for (int r = 0; r < 2; r++)
      for (int64_t k = runs[r][0]; k < runs[r][1]; k++)
        for (int c = 0; c < corners; c++)
          length = insert(vertices[r][(int64_t)matrix->neighbours[k] * corners + c], list, length);

    prefetch(matrix->values + runs[0][1] * BLOCK * BLOCK,
             (int)(runs[0][1] - runs[0][0]) * BLOCK * BLOCK * sizeof(double), 0);
    double *rows = memset(values + written, 0, BLOCK * length * sizeof(double));
    for (int r = 0; r < 2; r++)
      for (int64_t start = runs[r][0], blocks = runs[r][1] - start, k = 0; k < blocks; k++)
        for (int c = 0; c < corners; c++) {
          const int32_t vertex = vertices[r][(int64_t)matrix->neighbours[start + k] * corners + c];
          int at = 0;
          for (int i = 0; i < length; i++) at += list[i] < vertex;
          const double *entry = matrix->values + (start * BLOCK + k) * BLOCK;
          for (int i = 0; i < BLOCK; i++, entry += blocks * BLOCK) {
            dot sum = {0};
            add_dot(&sum, entry, hats + c * BLOCK);
            rows[i * length + at] += total(&sum);
          }
        }
    for (int i = 0; i < BLOCK; i++) {
      for (int j = 0; j < length; j++) *next_column++ = (INDEX)list[j];
      *next_start++ = written += length;
    }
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
      const double *entry = block_row(matrix, row, BLOCK) + k * BLOCK;
      double sums[BLOCK] = {0}, total = 0;
      for (int i = 0; i < BLOCK; i++, entry += blocks * BLOCK)
        for (int j = 0; j < BLOCK; j++) sums[j] += fabs(entry[j]);
      for (int j = 0; j < BLOCK; j++) total += sums[j];
      strengths[start + k] = total;
    }
  }
}
