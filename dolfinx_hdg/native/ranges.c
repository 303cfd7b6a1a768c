/* A lower bound of a polynomial over its cell.
 *
 * A polynomial lies between its Bernstein coefficients, and equals those at the corners. The cell is
 * subdivided until it is clear that the polynomial keeps its bound, or by how much it breaks it. */
#include <math.h>

#include "lanes.h"

/* A breach is measured to this fraction of itself, plus this many times the slack. */
#define SHARE 0.1
#define SLACKS 1e4

typedef struct {
  const hdg_subdivision *cell;
  double bound, slack;
  double attained; /* the lowest value that the polynomial is known to take */
} search;

static void look_at_corners(search *s, const double *coefficients) {
  for (int i = 0; i < s->cell->corners; i++) {
    double value = coefficients[s->cell->corner_entries[i]];
    if (value < s->attained) s->attained = value;
  }
}

static double lowest_of(search *s, const double *coefficients, int depth, double *work) {
  const int size = s->cell->size, children = s->cell->children;
  double least = coefficients[0], breach = s->bound - s->attained;
  for (int i = 1; i < size; i++) least = coefficients[i] < least ? coefficients[i] : least;
  if (least >= s->bound - s->slack || depth == s->cell->depth) return least;
  if (breach > s->slack && s->attained - least <= SHARE * breach + SLACKS * s->slack) return least;

  const int width = children * size;
  for (int i = 0; i < width; i++) work[i] = 0;
  for (int j = 0; j < size; j++)
    for (int i = 0; i < width; i++) work[i] += s->cell->splits[j * width + i] * coefficients[j];
  for (int child = 0; child < children; child++) look_at_corners(s, work + child * size);
  least = INFINITY;
  for (int child = 0; child < children; child++) {
    double its = lowest_of(s, work + child * size, depth + 1, work + width);
    least = its < least ? its : least;
  }
  return least;
}

void hdg_lowest(const hdg_subdivision *cell, int64_t count, const double *coefficients,
                const double *bounds, double slack, double *work, double *lowest) {
  for (int64_t c = 0; c < count; c++) {
    search s = {cell, bounds[c], slack, INFINITY};
    look_at_corners(&s, coefficients + c * cell->size);
    lowest[c] = lowest_of(&s, coefficients + c * cell->size, 0, work);
  }
}
