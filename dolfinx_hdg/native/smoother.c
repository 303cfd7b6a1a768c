/* Block ILU(0) of the couplings between owned facets, in a given order:
 *
 *   A ≈ (D + L)(I + U).
 *
 * Memory bandwidth sets the pace. So the factors are stored in the order in which they are applied,
 * L and U in single precision, and without blocks that are round-off: U is empty if κ = 0.
 *
 * Macro: BLOCK, the unknowns of a facet. */
#include "lanes.h"

#define NEGLIGIBLE 1e-14

/* A column is read as whole chunks, past its end; arrays of blocks have room for that. */
enum { AREA = BLOCK * BLOCK, CHUNK = BLOCK <= 2 ? 2 : 4, CHUNKS = (BLOCK + CHUNK - 1) / CHUNK };
typedef double chunk __attribute__((vector_size(8 * CHUNK), aligned(8), may_alias));
typedef union {
  chunk chunks[CHUNKS];
  double entries[CHUNKS * CHUNK];
} column;

#if BLOCK <= 2
#define WIDEN(p) ((chunk){p[0], p[1]})
#else
#define WIDEN(p) ((chunk){p[0], p[1], p[2], p[3]})
#endif

/* sum += block x */
INLINE void add_image(column *sum, const double *block, const double *x) {
  UNROLL for (int j = 0; j < BLOCK; j++)
    UNROLL for (int c = 0; c < CHUNKS; c++)
      sum->chunks[c] += *(const chunk *)(block + j * BLOCK + c * CHUNK) * x[j];
}

INLINE void add_stored_image(column *sum, const float *block, const double *x) {
  UNROLL for (int j = 0; j < BLOCK; j++)
    UNROLL for (int c = 0; c < CHUNKS; c++) {
      const float *stored = block + j * BLOCK + c * CHUNK;
      sum->chunks[c] += WIDEN(stored) * x[j];
    }
}

INLINE void store(float *restrict stored, const double *block) {
  for (int i = 0; i < AREA; i++) stored[i] = fabs(block[i]) < 1e-30 ? 0 : (float)block[i];
}

/* result += sign a b */
static void add_product(double *restrict result, double sign, const double *a, const double *b) {
  for (int j = 0; j < BLOCK; j++) {
    column sum = {0};
    add_image(&sum, a, b + j * BLOCK);
    for (int i = 0; i < BLOCK; i++) result[j * BLOCK + i] += sign * sum.entries[i];
  }
}

/* Gauss–Jordan elimination by columns, with pivoting. It destroys a; returns 0 if a is singular. */
static int invert(double *restrict a, double *restrict inverse) {
  for (int i = 0; i < AREA; i++) inverse[i] = i % (BLOCK + 1) == 0;
  for (int k = 0; k < BLOCK; k++) {
    int best = k;
    for (int j = k + 1; j < BLOCK; j++)
      if (fabs(a[j * BLOCK + k]) > fabs(a[best * BLOCK + k])) best = j;
    const double scale = 1 / a[best * BLOCK + k];
    if (!isfinite(scale)) return 0;
    double pivot[BLOCK], companion[BLOCK];
    for (int i = 0; i < BLOCK; i++) {
      pivot[i] = a[best * BLOCK + i] * scale, companion[i] = inverse[best * BLOCK + i] * scale;
      a[best * BLOCK + i] = a[k * BLOCK + i], inverse[best * BLOCK + i] = inverse[k * BLOCK + i];
    }
    for (int j = 0; j < BLOCK; j++) {
      const double factor = a[j * BLOCK + k];
      for (int i = 0; i < BLOCK; i++)
        a[j * BLOCK + i] -= factor * pivot[i], inverse[j * BLOCK + i] -= factor * companion[i];
    }
    memcpy(a + k * BLOCK, pivot, sizeof pivot);
    memcpy(inverse + k * BLOCK, companion, sizeof companion);
  }
  return 1;
}

/* Copy the blocks of a facet's row that matter, sorted by the rank of their columns. */
static int load_row(const hdg_matrix *matrix, const double *strengths, const int32_t *rank,
                    int32_t facet, int32_t *columns, double *row, double *scale) {
  const int64_t start = matrix->starts[facet];
  const int blocks = (int)(matrix->starts[facet + 1] - start);
  const double *values = block_row(matrix, facet, BLOCK);
  double size = 0;
  for (int k = 0; k < blocks; k++) size += strengths[start + k];
  *scale = 1 / size;

  int count = 0, sources[blocks];
  for (int k = 0; k < blocks; k++) {
    const int32_t other = matrix->neighbours[start + k];
    if (other != facet && strengths[start + k] <= NEGLIGIBLE * size) continue;
    int at = count++;
    for (; at && rank[columns[at - 1]] > rank[other]; at--)
      columns[at] = columns[at - 1], sources[at] = sources[at - 1];
    columns[at] = other, sources[at] = k;
  }
  for (int k = 0; k < count; k++)
    for (int i = 0; i < BLOCK; i++)
      for (int j = 0; j < BLOCK; j++)
        row[k * AREA + j * BLOCK + i] =
            values[(i * blocks + sources[k]) * BLOCK + j] * (1 / size);
  return count;
}

/* Returns 0 if a diagonal block is singular. `rank` is room for the inverse of the order. */
int hdg_ilu_factor(const hdg_matrix *matrix, const double *strengths, int32_t *rank, hdg_ilu *ilu) {
  hdg_triangle *lower = &ilu->lower, *upper = &ilu->upper;
  int64_t longest = 1, below = 0, above = 0;
  for (int32_t p = 0; p < ilu->rows; p++) {
    rank[ilu->order[p]] = p;
    const int64_t length = matrix->starts[p + 1] - matrix->starts[p];
    if (length > longest) longest = length;
  }
  int32_t columns[longest];
  double row[longest * AREA + CHUNK], block[AREA];
  memset(row, 0, sizeof row);

  lower->starts[0] = upper->starts[0] = 0;
  for (int32_t p = 0; p < ilu->rows; p++) {
    const int32_t facet = ilu->order[p];
    const int32_t next = ilu->order[p + 1 < ilu->rows ? p + 1 : p];
    const int length = (int)(matrix->starts[next + 1] - matrix->starts[next]);
    prefetch(block_row(matrix, next, BLOCK), length * AREA * sizeof(double), 0);
    const int count = load_row(matrix, strengths, rank, facet, columns, row, ilu->scales + p);
    int k = 0;
    for (; columns[k] != facet; k++) {
      const int32_t earlier = rank[columns[k]];
      for (int64_t e = upper->starts[earlier]; e < upper->starts[earlier + 1]; e++)
        for (int j = k + 1; j < count; j++)
          if (columns[j] == upper->columns[e]) {
            for (int i = 0; i < AREA; i++) block[i] = upper->blocks[e * AREA + i];
            add_product(row + j * AREA, -1, row + k * AREA, block);
          }
      lower->columns[below] = columns[k];
      store(lower->blocks + below++ * AREA, row + k * AREA);
    }
    double *inverse = ilu->inverses + (int64_t)p * AREA;
    if (!invert(row + k * AREA, inverse)) return 0;
    for (k++; k < count; k++) {
      upper->columns[above] = columns[k];
      memset(block, 0, sizeof block);
      add_product(block, 1, inverse, row + k * AREA);
      store(upper->blocks + above++ * AREA, block);
    }
    lower->starts[p + 1] = below, upper->starts[p + 1] = above;
  }
  return 1;
}

INLINE column row_image(const hdg_triangle *triangle, int32_t p, const double *x, int ahead) {
  column sum = {0};
  for (int64_t k = triangle->starts[p]; k < triangle->starts[p + 1]; k++) {
    column term = {0};
    prefetch(triangle->blocks + k * AREA, AREA * sizeof(float), ahead);
    add_stored_image(&term, triangle->blocks + k * AREA, x + (int64_t)triangle->columns[k] * BLOCK);
    UNROLL for (int c = 0; c < CHUNKS; c++) sum.chunks[c] += term.chunks[c];
  }
  return sum;
}

void hdg_ilu_apply(const hdg_ilu *ilu, const double *b, double *x) {
  for (int32_t p = 0; p < ilu->rows; p++) {
    const int64_t at = (int64_t)ilu->order[p] * BLOCK;
    const double *inverse = ilu->inverses + (int64_t)p * AREA;
    const column known = row_image(&ilu->lower, p, x, AHEAD);
    double rest[BLOCK];
    UNROLL for (int i = 0; i < BLOCK; i++) rest[i] = b[at + i] * ilu->scales[p] - known.entries[i];
    column solved = {0};
    prefetch(inverse, AREA * sizeof(double), AHEAD);
    add_image(&solved, inverse, rest);
    UNROLL for (int i = 0; i < BLOCK; i++) x[at + i] = solved.entries[i];
  }
  for (int32_t p = ilu->rows - 1; p >= 0; p--) {
    if (ilu->upper.starts[p] == ilu->upper.starts[p + 1]) continue;
    const column rest = row_image(&ilu->upper, p, x, -AHEAD);
    UNROLL for (int i = 0; i < BLOCK; i++) x[(int64_t)ilu->order[p] * BLOCK + i] -= rest.entries[i];
  }
}
