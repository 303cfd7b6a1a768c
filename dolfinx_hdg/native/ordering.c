/* Order the owned facets along the flow: each after those on which it depends more than they on it.
 *
 * This is a topological sort. Where only cycles are left, it goes on with the facet that has the
 * smallest share of its row still to come. Without flow it keeps the mesh's order. */
#include <stdlib.h>

#include "lanes.h"

/* Couplings that differ by less than this share in their two directions impose no order. */
#define SYMMETRIC 0.02
#define NEGLIGIBLE 1e-12

typedef struct {
  const hdg_matrix *matrix;
  float *share;     /* by block (i, j): how much facet j waits for facet i */
  float *awaited;   /* by facet: the sum of the shares still to come */
  int32_t *pending; /* by facet: their number, or -1 once the facet is placed */
  int32_t *stack, *order, placed;
  uint64_t *heap; /* candidates for breaking a cycle; NULL until the first is met */
  int64_t heap_size;
} sorter;

INLINE int32_t column_of(const hdg_matrix *matrix, int64_t k) {
  return (int32_t)(matrix->columns[k] - matrix->global[0]);
}

INLINE int64_t find(const hdg_matrix *matrix, int32_t row, int32_t column) {
  int64_t k = matrix->starts[row];
  while (column_of(matrix, k) != column) k++;
  return k;
}

/* Positive floats sort as their bits do. */
static void push(sorter *s, int32_t facet) {
  const float awaited = fmaxf(s->awaited[facet], 0);
  uint32_t bits;
  memcpy(&bits, &awaited, sizeof bits);
  const uint64_t key = (uint64_t)bits << 32 | (uint32_t)facet;
  int64_t at = s->heap_size++;
  for (; at && s->heap[(at - 1) / 2] > key; at = (at - 1) / 2) s->heap[at] = s->heap[(at - 1) / 2];
  s->heap[at] = key;
}

static int32_t pop(sorter *s) {
  const uint64_t top = s->heap[0], last = s->heap[--s->heap_size];
  int64_t at = 0;
  for (int64_t child = 1; child < s->heap_size; at = child, child = 2 * child + 1) {
    child += child + 1 < s->heap_size && s->heap[child + 1] < s->heap[child];
    if (last <= s->heap[child]) break;
    s->heap[at] = s->heap[child];
  }
  s->heap[at] = last;
  return (int32_t)(top & UINT32_MAX);
}

/* Place a facet, and then all before `horizon` that this sets free. */
static void place(sorter *s, int32_t facet, int32_t horizon) {
  const hdg_matrix *matrix = s->matrix;
  int32_t depth = 0;
  s->pending[facet] = -1;
  for (s->stack[depth++] = facet; depth;) {
    const int32_t i = s->order[s->placed++] = s->stack[--depth];
    for (int64_t k = matrix->starts[i]; k < matrix->starts[i + 1]; k++) {
      const int32_t j = column_of(matrix, k);
      if (s->share[k] == 0 || s->pending[j] < 0) continue;
      s->awaited[j] -= s->share[k];
      if (--s->pending[j] == 0 && j < horizon) {
        s->pending[j] = -1;
        s->stack[depth++] = j;
      } else if (s->heap)
        push(s, j);
    }
  }
}

static void weigh(sorter *s, const double *strengths) {
  const hdg_matrix *matrix = s->matrix;
  for (int32_t j = 0; j < matrix->owned; j++) {
    const double diagonal = strengths[find(matrix, j, j)];
    for (int64_t k = matrix->starts[j]; k < matrix->starts[j + 1]; k++) {
      const int64_t mirror = find(matrix, column_of(matrix, k), j);
      const double excess = strengths[k] - strengths[mirror];
      if (excess > SYMMETRIC * strengths[k] && excess > NEGLIGIBLE * diagonal) {
        s->awaited[j] += s->share[mirror] = (float)fmin(excess / diagonal, 1e6);
        s->pending[j]++;
      }
    }
  }
}

/* Returns 0 if memory runs out. */
int hdg_flow_order(const hdg_matrix *matrix, const double *strengths, int32_t *order) {
  const int32_t count = matrix->owned;
  const int64_t blocks = matrix->starts[count];
  sorter s = {matrix, calloc(blocks + 1, sizeof(float)), calloc(count + 1, sizeof(float)),
              calloc(count + 1, sizeof(int32_t)), calloc(count + 1, sizeof(int32_t)), order};
  uint64_t *heap = malloc((blocks + count + 1) * sizeof(uint64_t));
  const int ready = s.share && s.awaited && s.pending && s.stack && heap;
  if (ready) {
    weigh(&s, strengths);
    for (int32_t i = 0; i < count; i++)
      if (s.pending[i] == 0) place(&s, i, i);

    s.heap = heap;
    for (int32_t i = 0; i < count; i++)
      if (s.pending[i] > 0) push(&s, i);
    while (s.placed < count) {
      const int32_t i = pop(&s);
      if (s.pending[i] >= 0) place(&s, i, count);
    }
  }
  free(s.share), free(s.awaited), free(s.pending), free(s.stack), free(heap);
  return ready;
}
