/* Static condensation. A cell's unknowns u and its traces t satisfy
 *
 *   [A B] [u]   [F]
 *   [C D] [t] = [G],   so that   (D − CA⁻¹B) t = G − CA⁻¹F   and   u = A⁻¹F − A⁻¹B t.
 *
 * Macros: INTERIOR, the unknowns of a cell; BLOCK, those of a facet; SIDES, the facets of a cell.
 */
#include "dense.h"

enum {
  TRACES = SIDES * BLOCK,
  WIDTH = INTERIOR + TRACES,
  COUPLING = INTERIOR * INTERIOR, /* where C starts in a batch's factors */
  FACTORS = INTERIOR * WIDTH,
};

INLINE lanes *factors_of(const hdg_cells *cells, int64_t first) {
  return (lanes *)(cells->factors + first * FACTORS);
}

INLINE lanes *extension_of(const hdg_cells *cells, int64_t first) {
  return (lanes *)(cells->extensions + first * INTERIOR * TRACES);
}

INLINE const int32_t *order_of(const hdg_cells *cells, int64_t side) {
  return cells->orders + cells->orientations[side] * BLOCK;
}

INLINE int64_t first_failure(mask failed, int64_t first) {
  int lane = 0;
  while (!failed[lane]) lane++;
  return first + lane;
}

OUTLINE void copy_block(int rows, int columns, const lanes *tensor, lanes *packed) {
  for (int i = 0; i < rows; i++)
    for (int j = 0; j < columns; j++) packed[i * columns + j] = tensor[i * WIDTH + j];
}

/* A block of the matrix, and the distance between its rows. NULL if the pattern lacks it. */
typedef struct {
  double *entries;
  int64_t stride;
} target;

INLINE target find_block(const hdg_matrix *matrix, int32_t row_facet, int32_t column_facet) {
  const int all_owned = row_facet < matrix->owned && column_facet < matrix->owned;
  const int64_t row = row_facet + (all_owned ? 0 : (int64_t)matrix->owned);
  const int64_t start = matrix->starts[row], blocks = matrix->starts[row + 1] - start;
  int position = 0;
  while (position < blocks && matrix->columns[start + position] != matrix->global[column_facet])
    position++;
  if (position == blocks) return (target){NULL, 0};
  return (target){matrix->values + (start * BLOCK + position) * BLOCK, blocks * BLOCK};
}

/* Add the batch's Schur complements to the matrix. Going block by block, not cell by cell, reads
 * each vector of lanes while it is in the first cache. Returns whether all blocks were there. */
OUTLINE int add_to_matrix(const hdg_cells *cells, int64_t first, const lanes *schur,
                          const hdg_matrix *matrix) {
  const int used = lanes_in_use(first, cells->num_cells);
  for (int r = 0; r < SIDES; r++)
    for (int c = 0; c < SIDES; c++) {
      target targets[LANES];
      for (int l = 0; l < used; l++) {
        const int32_t *blocks = cells->blocks + (first + l) * SIDES;
        targets[l] = find_block(matrix, blocks[r], blocks[c]);
        if (!targets[l].entries) return 0;
        for (int i = 0; i < BLOCK; i++)
          prefetch(targets[l].entries + i * targets[l].stride, BLOCK * sizeof(double), 0);
      }
      for (int l = 0; l < used; l++) {
        const int32_t *rows = order_of(cells, (first + l) * SIDES + r);
        const int32_t *columns = order_of(cells, (first + l) * SIDES + c);
        const double *source = (const double *)(schur + (r * WIDTH + c) * BLOCK) + l;
        for (int i = 0; i < BLOCK; i++, source += WIDTH * LANES) {
          double *restrict row = targets[l].entries + rows[i] * targets[l].stride;
          UNROLL for (int j = 0; j < BLOCK; j++) row[columns[j]] += source[j * LANES];
        }
      }
    }
  return 1;
}

/* Add a batch's condensed loads to the vector. Returns the lanes whose load is not finite. */
OUTLINE mask reduce_batch(const hdg_cells *cells, int64_t first, const lanes *factors,
                          const hdg_form *form, double *vector, double *work) {
  lanes *load = (lanes *)work;
  form->tabulate(form->inputs, first, work, (double *)(load + WIDTH));
  const mask failed = not_finite(WIDTH, load);

  if (cells->pivoted[first / LANES])
    EACH_LANE(l)
      for (int i = 0; i < INTERIOR; i++)
        swap_in_lane(load + i, load + cells->pivots[(first + l) * INTERIOR + i], l);
  substitute(INTERIOR, factors, load);
  memcpy(cells->loads + first * INTERIOR, load, INTERIOR * sizeof(lanes));
  subtract_image(TRACES, INTERIOR, factors + COUPLING, load, load + INTERIOR);

  for (int l = 0; l < lanes_in_use(first, cells->num_cells); l++)
    for (int s = 0; s < SIDES; s++) {
      const int64_t side = (first + l) * SIDES + s;
      const int32_t *order = order_of(cells, side);
      double *block = vector + (int64_t)cells->blocks[side] * BLOCK;
      for (int i = 0; i < BLOCK; i++)
        block[order[i]] += work[(INTERIOR + s * BLOCK + i) * LANES + l];
    }
  return failed;
}

int64_t hdg_condense(const hdg_cells *cells, const hdg_form *a, const hdg_matrix *matrix,
                     const hdg_form *load, double *vector, double *work) {
  lanes *tensor = (lanes *)work, *scratch = tensor + WIDTH * WIDTH;
  const lanes *schur = tensor + INTERIOR * WIDTH + INTERIOR;
  for (int64_t first = 0; first < cells->num_cells; first += LANES) {
    a->tabulate(a->inputs, first, (double *)tensor, (double *)scratch);
    mask failed = factor(INTERIOR, WIDTH, tensor, scratch, cells->pivots + first * INTERIOR,
                         cells->pivoted + first / LANES);
    eliminate(INTERIOR, TRACES, tensor);
    for (int i = 0; i < TRACES; i++) failed |= not_finite(TRACES, schur + i * WIDTH);
    if (!add_to_matrix(cells, first, schur, matrix)) return HDG_MISSING_COUPLING;

    lanes *factors = factors_of(cells, load ? 0 : first);
    copy_block(INTERIOR, TRACES, tensor + INTERIOR, extension_of(cells, first));
    copy_block(INTERIOR, INTERIOR, tensor, factors);
    copy_block(TRACES, INTERIOR, tensor + INTERIOR * WIDTH, factors + COUPLING);
    if (load) failed |= reduce_batch(cells, first, factors, load, vector, work);
    if (any(failed)) return first_failure(failed, first);
  }
  return HDG_SUCCESS;
}

int64_t hdg_reduce(const hdg_cells *cells, const hdg_form *load, double *vector, double *work) {
  for (int64_t first = 0; first < cells->num_cells; first += LANES) {
    const mask failed = reduce_batch(cells, first, factors_of(cells, first), load, vector, work);
    if (any(failed)) return first_failure(failed, first);
  }
  return HDG_SUCCESS;
}

/* In place of a generated kernel: the loads F stand cell by cell in `in->tables`, and G is 0. */
void hdg_given_loads(const hdg_inputs *in, int64_t first, double *tensor, double *work) {
  memset(tensor, 0, WIDTH * sizeof(lanes));
  for (int l = 0; l < lanes_in_use(first, in->num_cells); l++)
    for (int i = 0; i < INTERIOR; i++)
      tensor[i * LANES + l] = in->tables[(first + l) * INTERIOR + i];
}

void hdg_recover(const hdg_cells *cells, const double *traces, double *work, double *result) {
  lanes *u = (lanes *)work;
  for (int64_t first = 0; first < cells->num_cells; first += LANES) {
    EACH_LANE(l)
      for (int s = 0; s < SIDES; s++) {
        const int64_t side = cell_in_lane(first, l, cells->num_cells) * SIDES + s;
        const int32_t *order = order_of(cells, side);
        const double *block = traces + (int64_t)cells->blocks[side] * BLOCK;
        for (int i = 0; i < BLOCK; i++)
          work[(INTERIOR + s * BLOCK + i) * LANES + l] = block[order[i]];
      }
    memcpy(u, cells->loads + first * INTERIOR, INTERIOR * sizeof(lanes));
    subtract_image(INTERIOR, TRACES, extension_of(cells, first), u + INTERIOR, u);
    for (int l = 0; l < lanes_in_use(first, cells->num_cells); l++)
      for (int i = 0; i < INTERIOR; i++) result[(first + l) * INTERIOR + i] = work[i * LANES + l];
  }
}
