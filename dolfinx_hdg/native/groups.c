/* Group the corners of the facets around each vertex. Each group gets one coarse function.
 *
 * One function for the whole vertex would tie together the two sides of a barrier, or permeable
 * cells that merely touch. So couplings join groups, the strongest first, unless a coupling is
 * weak for both of its groups. */
#include <stdlib.h>

#include "lanes.h"

#define NEGLIGIBLE 1e-14

typedef struct {
  double strength;
  int32_t one, other;
} coupling;

typedef struct {
  int corners;
  const int32_t *vertices;
  int32_t *parents;
  double *weights; /* of a group, the largest diagonal block in it */
} forest;

INLINE int32_t root_of(int32_t *parents, int32_t corner) {
  while (parents[corner] != corner) corner = parents[corner] = parents[parents[corner]];
  return corner;
}

/* Join the groups at each vertex that two facets share, unless both weigh more than `limit`. */
INLINE void join(const forest *f, int32_t one, int32_t other, double limit) {
  for (int32_t c = one * f->corners; c < (one + 1) * f->corners; c++)
    for (int32_t d = other * f->corners; d < (other + 1) * f->corners; d++) {
      if (f->vertices[c] != f->vertices[d]) continue;
      const int32_t a = root_of(f->parents, c), b = root_of(f->parents, d);
      const int32_t low = a < b ? a : b, high = a < b ? b : a;
      if (f->weights[a] > limit && f->weights[b] > limit) continue;
      if (f->weights[high] > f->weights[low]) f->weights[low] = f->weights[high];
      f->parents[high] = low;
    }
}

static int by_strength(const void *a, const void *b) {
  const double x = ((const coupling *)a)->strength, y = ((const coupling *)b)->strength;
  return (x < y) - (x > y);
}

/* A coupling is weak below the share `weak` of a diagonal block. A facet whose couplings all go one
 * way, as in pure advection, is left to the smoother: its corners get the group −1. Returns the
 * number of groups, or −1 if memory runs out. */
int32_t hdg_group_corners(const hdg_matrix *matrix, const double *strengths, double weak,
                          int corners, const int32_t *vertices, int32_t *groups) {
  const int64_t facets = matrix->owned, count = facets * corners;
  double *diagonals = malloc((facets + count + 1) * sizeof(double));
  coupling *doubtful = malloc((matrix->starts[facets] / 2 + 1) * sizeof(coupling));
  uint8_t *is_coupled = calloc(facets + 1, 1);
  int32_t found = -1;
  if (diagonals && doubtful && is_coupled) {
    const forest f = {corners, vertices, groups, diagonals + facets};
    int64_t doubts = 0;
    for (int32_t i = 0; i < facets; i++) {
      diagonals[i] = strengths[find(matrix, i, i)];
      is_coupled[i] = matrix->starts[facets + i] < matrix->starts[facets + i + 1];
      for (int32_t c = i * corners; c < (i + 1) * corners; c++)
        groups[c] = c, f.weights[c] = diagonals[i];
      for (int64_t k = matrix->starts[i]; matrix->neighbours[k] < i; k++) {
        const int32_t j = matrix->neighbours[k];
        const double there = strengths[k], back = strengths[find(matrix, j, i)];
        const double strength = there > back ? there : back, mutual = there > back ? back : there;
        if (mutual <= NEGLIGIBLE * diagonals[i] && mutual <= NEGLIGIBLE * diagonals[j]) continue;
        is_coupled[i] = is_coupled[j] = 1;
        if (strength >= weak * diagonals[i] && strength >= weak * diagonals[j])
          join(&f, i, j, INFINITY);
        else
          doubtful[doubts++] = (coupling){strength, i, j};
      }
    }
    qsort(doubtful, doubts, sizeof(coupling), by_strength);
    for (int64_t k = 0; k < doubts; k++)
      join(&f, doubtful[k].one, doubtful[k].other, doubtful[k].strength / weak);

    /* A corner's parent comes before it, and so has its number by then. */
    found = 0;
    for (int32_t c = 0; c < count; c++)
      groups[c] = !is_coupled[c / corners] ? -1 : groups[c] == c ? found++ : groups[groups[c]];
  }
  free(diagonals), free(doubtful), free(is_coupled);
  return found;
}

/* List the corners group by group. `stops` is zero at first, and tells where each group ends. */
void hdg_sort_corners(int32_t count, const int32_t *groups, int32_t group_count, int64_t *stops,
                      int32_t *corners) {
  for (int32_t c = 0; c < count; c++)
    if (groups[c] >= 0) stops[groups[c] + 1]++;
  for (int32_t g = 0; g < group_count; g++) stops[g + 1] += stops[g];
  for (int32_t c = 0; c < count; c++)
    if (groups[c] >= 0) corners[stops[groups[c]]++] = c;
}
