/* Dense linear algebra on a batch of matrices, one in each lane. */
#pragma once

#include "lanes.h"

#define TILE_ROWS 4
#define TILE_COLUMNS (REGISTERS >= 32 ? 4 : 2)

/* Rows are swapped only when a pivot is this much smaller than the best, as swaps are scalar. */
#define PIVOT_THRESHOLD 0.1

/* A pivot this much smaller than the terms that it is the sum of is round-off. */
#define CANCELLATION 1e-13

INLINE void subtract_tile(const int rows, const int columns, int depth, int stride, const lanes *a,
                          const lanes *b, lanes *c) {
  lanes tile[TILE_ROWS][TILE_COLUMNS];
  UNROLL for (int i = 0; i < rows; i++)
    UNROLL for (int j = 0; j < columns; j++) tile[i][j] = c[i * stride + j];
  for (int k = 0; k < depth; k++)
    UNROLL for (int i = 0; i < rows; i++)
      UNROLL for (int j = 0; j < columns; j++) tile[i][j] -= a[i * stride + k] * b[k * stride + j];
  UNROLL for (int i = 0; i < rows; i++)
    UNROLL for (int j = 0; j < columns; j++) c[i * stride + j] = tile[i][j];
}

/* c -= a b for a strip of at most TILE_ROWS rows. The three share one stride. */
INLINE void subtract_strip(const int rows, const int columns, int depth, int stride, const lanes *a,
                           const lanes *b, lanes *c) {
  const int whole = columns / TILE_COLUMNS * TILE_COLUMNS;
  for (int j = 0; j < whole; j += TILE_COLUMNS)
    subtract_tile(rows, TILE_COLUMNS, depth, stride, a, b + j, c + j);
  if (whole < columns) subtract_tile(rows, columns - whole, depth, stride, a, b + whole, c + whole);
}

INLINE void swap_in_lane(lanes *a, lanes *b, int lane) {
  double *x = (double *)a + lane, *y = (double *)b + lane, kept = *x;
  *x = *y;
  *y = kept;
}

/* In each lane that needs it, bring the best pivot of column k to the diagonal. */
OUTLINE void swap_rows(int n, int width, int k, mask needed, lanes *a, lanes *row_scale,
                       int32_t *pivots) {
  EACH_LANE(l) {
    if (!needed[l]) continue;
    int best = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(a[i * width + k][l]) * row_scale[i][l] >
          fabs(a[best * width + k][l]) * row_scale[best][l])
        best = i;
    pivots[l * n + k] = best;
    swap_in_lane(row_scale + k, row_scale + best, l);
    for (int j = 0; j < width; j++) swap_in_lane(a + k * width + j, a + best * width + j, l);
  }
}

/* Factor the leading n by n block of rows `width` long, swapping whole rows. The diagonal
 * receives the reciprocals of the pivots. Returns the lanes in which the block is singular. */
INLINE mask factor(const int n, const int width, lanes *a, lanes *row_scale, int32_t *pivots,
                   uint8_t *pivoted) {
  for (int i = 0; i < n; i++) {
    lanes size = splat(0);
    for (int j = 0; j < n; j++) size = larger(size, magnitude(a[i * width + j]));
    row_scale[i] = 1 / size;
  }
  *pivoted = 0;
  mask singular = {0};
  for (int k = 0; k < n; k++) {
    lanes *row = a + k * width, best = splat(0);
    for (int i = k; i < n; i++) {
      lanes entry = a[i * width + k];
      for (int j = 0; j < k; j++) entry -= a[i * width + j] * a[j * width + k];
      a[i * width + k] = entry;
      best = larger(best, magnitude(entry) * row_scale[i]);
    }
    const mask weak = magnitude(row[k]) * row_scale[k] < PIVOT_THRESHOLD * best;
    if (any(weak)) {
      if (!*pivoted)
        for (int i = 0; i < n * LANES; i++) pivots[i] = i % n;
      *pivoted = 1;
      swap_rows(n, width, k, weak, a, row_scale, pivots);
    }

    lanes terms = splat(0);
    for (int j = 0; j < k; j++) terms += magnitude(row[j] * a[j * width + k]);
    singular |= ~(magnitude(row[k]) > CANCELLATION * terms);

    row[k] = 1 / row[k];
    for (int i = k + 1; i < n; i++) a[i * width + k] *= row[k];
    for (int j = k + 1; j < n; j++) {
      lanes entry = row[j];
      for (int i = 0; i < k; i++) entry -= row[i] * a[i * width + j];
      row[j] = entry;
    }
  }
  return singular;
}

/* Forward substitution for the strip of rows that starts at `top`. */
INLINE void forward_strip(const int rows, const int n, const int m, int top, lanes *a) {
  const int width = n + m;
  lanes *strip = a + top * width;
  subtract_strip(rows, m, top, width, strip, a + n, strip + n);
  for (int j = n; j < width; j++)
    UNROLL for (int i = 1; i < rows; i++)
      UNROLL for (int k = 0; k < i; k++)
        strip[i * width + j] -= strip[i * width + top + k] * strip[k * width + j];
}

INLINE void backward_strip(const int rows, const int n, const int m, int top, lanes *a) {
  const int width = n + m, below = top + rows;
  lanes *strip = a + top * width;
  subtract_strip(rows, m, n - below, width, strip + below, a + below * width + n, strip + n);
  for (int j = n; j < width; j++)
    UNROLL for (int i = rows - 1; i >= 0; i--) {
      lanes entry = strip[i * width + j];
      UNROLL for (int k = i + 1; k < rows; k++)
        entry -= strip[i * width + top + k] * strip[k * width + j];
      strip[i * width + j] = entry * strip[i * width + top + i];
    }
}

/* With A factored, turn [A B; C D] into [A A⁻¹B; C D − CA⁻¹B]. A is n by n and D is m by m. */
INLINE void eliminate(const int n, const int m, lanes *a) {
  const int width = n + m, whole_n = n / TILE_ROWS * TILE_ROWS, whole_m = m / TILE_ROWS * TILE_ROWS;
  for (int top = 0; top < whole_n; top += TILE_ROWS) forward_strip(TILE_ROWS, n, m, top, a);
  if (whole_n < n) {
    forward_strip(n - whole_n, n, m, whole_n, a);
    backward_strip(n - whole_n, n, m, whole_n, a);
  }
  for (int top = whole_n - TILE_ROWS; top >= 0; top -= TILE_ROWS)
    backward_strip(TILE_ROWS, n, m, top, a);

  lanes *strip = a + n * width;
  for (int i = 0; i < whole_m; i += TILE_ROWS, strip += TILE_ROWS * width)
    subtract_strip(TILE_ROWS, m, n, width, strip, a + n, strip + n);
  if (whole_m < m) subtract_strip(m - whole_m, m, n, width, strip, a + n, strip + n);
}

/* Overwrite x, whose rows are swapped already, with A⁻¹x. `lu` is n by n. */
INLINE void substitute(const int n, const lanes *lu, lanes *x) {
  for (int i = 1; i < n; i++) {
    lanes entry = x[i];
    for (int k = 0; k < i; k++) entry -= lu[i * n + k] * x[k];
    x[i] = entry;
  }
  for (int i = n - 1; i >= 0; i--) {
    lanes entry = x[i];
    for (int k = n - 1; k > i; k--) entry -= lu[i * n + k] * x[k];
    x[i] = entry * lu[i * n + i];
  }
}

/* y -= a x */
INLINE void subtract_image(const int rows, const int columns, const lanes *a, const lanes *x,
                           lanes *y) {
  for (int i = 0; i < rows; i++) {
    lanes entry = y[i];
    for (int j = 0; j < columns; j++) entry -= a[i * columns + j] * x[j];
    y[i] = entry;
  }
}

/* The lanes in which some entry is NaN or infinite. */
INLINE mask not_finite(int count, const lanes *a) {
  mask found = {0};
  for (int i = 0; i < count; i++) found |= ~(magnitude(a[i]) < INFINITY);
  return found;
}
