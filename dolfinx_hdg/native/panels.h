/* Partial LU factorization of one dense matrix, without pivoting.
 *
 * The matrix is row-major, with aligned rows. A panel is LANES pivots, and A = LU has whole panels
 * as its blocks: U has the identity on its diagonal, and L the factored diagonal blocks.
 *
 * Of a symmetric matrix, only the upper triangle is read and kept up to date. */
#pragma once

#include "lanes.h"

enum { TILE_HEIGHT = REGISTERS / 4, TILE_WIDTH = 3, CACHED_DEPTH = 128, CACHED_ROWS = 256 };

typedef struct {
  double *entries;
  int64_t stride;
  int size, is_symmetric;
} dense;

INLINE int least(int a, int b) { return a < b ? a : b; }

INLINE void subtract_tile(const int rows, const int vectors, int depth, int64_t stride,
                          const double *a, const double *b, double *c) {
  lanes tile[TILE_HEIGHT][TILE_WIDTH];
  UNROLL for (int i = 0; i < rows; i++)
    UNROLL for (int j = 0; j < vectors; j++) tile[i][j] = ((lanes *)(c + i * stride))[j];
  for (int k = 0; k < depth; k++, a++, b += stride)
    UNROLL for (int i = 0; i < rows; i++)
      UNROLL for (int j = 0; j < vectors; j++) tile[i][j] -= a[i * stride] * ((const lanes *)b)[j];
  UNROLL for (int i = 0; i < rows; i++)
    UNROLL for (int j = 0; j < vectors; j++) ((lanes *)(c + i * stride))[j] = tile[i][j];
}

INLINE void subtract_strip(const int vectors, int rows, int depth, int64_t stride, const double *a,
                           const double *b, double *c) {
  int i = 0;
  for (; i + TILE_HEIGHT <= rows; i += TILE_HEIGHT)
    subtract_tile(TILE_HEIGHT, vectors, depth, stride, a + i * stride, b, c + i * stride);
  if (TILE_HEIGHT > 4 && rows & 4)
    subtract_tile(4, vectors, depth, stride, a + i * stride, b, c + i * stride), i += 4;
  if (rows & 2) subtract_tile(2, vectors, depth, stride, a + i * stride, b, c + i * stride), i += 2;
  if (rows & 1) subtract_tile(1, vectors, depth, stride, a + i * stride, b, c + i * stride);
}

/* Update the rows from `top` to `bottom` and the columns from `left` to `right` with the pivots
 * from `first` to `last`. Most products are too small for BLAS to pay. */
OUTLINE void update(const dense *m, int top, int bottom, int left, int right, int first, int last) {
  const int64_t stride = m->stride;
  for (int k = first; k < last; k += CACHED_DEPTH)
    for (int i = top; i < bottom; i += CACHED_ROWS) {
      const int depth = least(last - k, CACHED_DEPTH), end = least(bottom, i + CACHED_ROWS);
      const double *a = m->entries + i * stride + k, *b = m->entries + k * stride;
      double *c = m->entries + i * stride;
      for (int j = m->is_symmetric && i > left ? i : left; j < right; j += TILE_WIDTH * LANES) {
        const int rows = (m->is_symmetric ? least(end, j + TILE_WIDTH * LANES) : end) - i;
        if (right - j > 2 * LANES)
          subtract_strip(3, rows, depth, stride, a, b + j, c + j);
        else if (right - j > LANES)
          subtract_strip(2, rows, depth, stride, a, b + j, c + j);
        else
          subtract_strip(1, rows, depth, stride, a, b + j, c + j);
      }
    }
}

/* Fill the lower triangle of the leading block from its upper one. */
OUTLINE void symmetrize(double *entries, int64_t stride, int size) {
  for (int64_t i = 1; i < size; i++)
    for (int64_t j = 0; j < i; j++) entries[i * stride + j] = entries[j * stride + i];
}

/* Fill a panel's columns from its rows. */
OUTLINE void mirror_panel(double *corner, int64_t stride, int size) {
  symmetrize(corner, stride, LANES);
  for (int64_t i = LANES; i < size; i++) {
    lanes column;
    UNROLL for (int j = 0; j < LANES; j++) column[j] = corner[j * stride + i];
    *(lanes *)(corner + i * stride) = column;
  }
}

/* Factor a panel's diagonal block, which receives the reciprocals of the pivots, and divide the
 * rest of its rows by it. */
OUTLINE void factor_panel(double *corner, int64_t stride, int columns) {
  lanes d[LANES];
  UNROLL for (int i = 0; i < LANES; i++) d[i] = *(lanes *)(corner + i * stride);
  UNROLL for (int k = 0; k < LANES; k++) {
    const double reciprocal = 1 / d[k][k];
    const lanes later = choose(lane_numbers() > k, d[k], splat(0));
    d[k] = choose(lane_numbers() == k, splat(reciprocal), d[k]);
    UNROLL for (int i = k + 1; i < LANES; i++) {
      const double multiplier = d[i][k] * reciprocal;
      d[i] = choose(lane_numbers() == k, splat(multiplier), d[i] - multiplier * later);
    }
  }
  UNROLL for (int i = 0; i < LANES; i++) *(lanes *)(corner + i * stride) = d[i];

  for (int j = LANES; j < columns; j += LANES) {
    lanes x[LANES];
    UNROLL for (int i = 0; i < LANES; i++) {
      x[i] = *(lanes *)(corner + i * stride + j);
      UNROLL for (int k = 0; k < i; k++) x[i] -= corner[i * stride + k] * x[k];
    }
    UNROLL for (int i = LANES - 1; i >= 0; i--) {
      UNROLL for (int k = LANES - 1; k > i; k--) x[i] -= corner[i * stride + k] * x[k];
      x[i] *= corner[i * stride + i];
    }
    UNROLL for (int i = 0; i < LANES; i++) *(lanes *)(corner + i * stride + j) = x[i];
  }
}

/* Factor the rows and columns of the pivots from `first` to `last`. */
static void factor_pivots(const dense *m, int first, int last) {
  if (last - first == LANES) {
    double *corner = m->entries + first * (m->stride + 1);
    if (m->is_symmetric) mirror_panel(corner, m->stride, m->size - first);
    factor_panel(corner, m->stride, m->size - first);
    return;
  }
  const int middle = first + (last - first + LANES) / (2 * LANES) * LANES;
  factor_pivots(m, first, middle);
  update(m, middle, last, middle, m->size, first, middle);
  if (!m->is_symmetric) update(m, last, m->size, middle, last, first, middle);
  factor_pivots(m, middle, last);
}
