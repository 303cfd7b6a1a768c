/* Nested dissection: the elimination order of a sparse LU factorization, and its pattern.
 *
 * The nodes are block rows, each with a place in space. A set of nodes is cut by a plane, and its
 * separator is a smallest set that covers all couplings across the plane. Both halves are ordered
 * first, in the same way, and the separator last. Each separator is the pivots of one front. */
#include <stdlib.h>

#include "tree.h"

typedef float triple __attribute__((vector_size(16), aligned(4)));

typedef struct {
  triple x;
  float reach[3]; /* how far its neighbours lie, along each axis */
  int32_t node;
} point;

/* What the search for a separator knows of a point. Points are named by their place in the list. */
typedef struct {
  int32_t partner, parent, search;
} vertex;

enum { NONE = -1, DEAD_END = INT32_MAX };

typedef struct {
  const hdg_matrix *matrix;
  hdg_tree *tree;
  point *points;
  vertex *vertices;
  int32_t *places; /* of each node in `points`, if it is beside the present plane */
  int32_t *beside, *queue;
  int32_t leaf;
} cutter;

/* The points before `middle` lie on one side of a plane, and the others beyond it. */
typedef struct {
  int32_t start, middle, stop;
  int32_t near, beside; /* how many are beside the plane: on the first side, and in all */
} halves;

#define SHELL_SORT(type, items, count, key)                                                        \
  for (int32_t gap = (count) < 12 ? 1 : (count) / 3; gap; gap = gap == 2 ? 1 : gap * 5 / 11)       \
    for (int32_t i = gap, at; i < (count); i++) {                                                  \
      const type moved = (items)[i];                                                               \
      for (at = i; at >= gap && (items)[at - gap] key > moved key; at -= gap)                      \
        (items)[at] = (items)[at - gap];                                                           \
      (items)[at] = moved;                                                                         \
    }

/* The axes along which the points span the most and the second most cells. Returns their mean. */
static triple choose_axes(const point *points, int32_t count, int axes[2]) {
  const int32_t step = count > 2048 ? 7 : 1;
  triple sum = {0}, squares = {0}, reach = {0};
  float samples = 0;
  for (int32_t i = 0; i < count; i += step, samples++) {
    const triple offset = points[i].x - points[0].x;
    sum += offset, squares += offset * offset;
    reach += (triple){points[i].reach[0], points[i].reach[1], points[i].reach[2], 0};
  }
  const triple spans = (squares - sum * sum / samples) / (reach * reach + 1e-36f);
  axes[0] = spans[1] > spans[0];
  if (spans[2] > spans[axes[0]]) axes[0] = 2;
  const int a = (axes[0] + 1) % 3, b = (axes[0] + 2) % 3;
  axes[1] = spans[a] > spans[b] ? a : b;
  return points[0].x + sum / samples;
}

static halves bisect(cutter *c, int32_t start, int32_t stop, int axis, float plane) {
  point *points = c->points;
  halves h = {start, start, stop, 0, 0};
  for (int32_t i = start; i < stop; i++) {
    const int is_before = points[i].x[axis] < plane;
    const point moved = points[i];
    points[i] = points[h.middle], points[h.middle] = moved;
    h.middle += is_before;
  }
  /* Points that lie on each other are halved as they come. */
  const int is_arbitrary = h.middle == start || h.middle == stop;
  if (is_arbitrary) h.middle = (start + stop) / 2;
  for (int32_t i = start; i < stop; i++) {
    if (i == h.middle) h.near = h.beside;
    c->beside[h.beside] = i;
    h.beside += is_arbitrary | (fabsf(points[i].x[axis] - plane) <= points[i].reach[axis]);
  }
  for (int32_t k = 0; k < h.beside; k++) {
    c->places[points[c->beside[k]].node] = c->beside[k];
    c->vertices[c->beside[k]] = (vertex){NONE, NONE, NONE};
  }
  return h;
}

/* Enlarge the matching of coupled points by an alternating path from `root`, or else mark all
 * that such paths reach as a dead end. */
static void augment(cutter *c, const halves *h, int32_t root) {
  const hdg_matrix *matrix = c->matrix;
  vertex *vertices = c->vertices;
  int32_t length = 1;
  c->queue[0] = root;
  for (int32_t head = 0; head < length; head++) {
    const int32_t from = c->queue[head], node = c->points[from].node;
    for (int64_t k = matrix->starts[node]; k < matrix->starts[node + 1]; k++) {
      int32_t to = c->places[matrix->neighbours[k]];
      if (to < h->middle || vertices[to].search >= root) continue;
      vertices[to].search = root, vertices[to].parent = from;
      if (vertices[to].partner != NONE) {
        c->queue[length++] = vertices[to].partner;
        continue;
      }
      while (to != NONE) {
        const int32_t parent = vertices[to].parent, released = vertices[parent].partner;
        vertices[to].partner = parent, vertices[parent].partner = to;
        to = released;
      }
      return;
    }
  }
  for (int32_t i = 1; i < length; i++) vertices[vertices[c->queue[i]].partner].search = DEAD_END;
}

/* Move a separator to the end of the points, and return its size. By König's theorem, it has one
 * point of each pair in a largest matching. */
static int32_t separate(cutter *c, halves *h) {
  point *points = c->points;
  for (int32_t k = 0; k < h->near; k++) augment(c, h, c->beside[k]);
  int32_t size = 0;
  for (int32_t k = h->beside - 1; k >= 0; k--) {
    const int32_t i = c->beside[k], partner = c->vertices[i].partner, is_near = k < h->near;
    c->places[points[i].node] = NONE;
    if (partner == NONE || (c->vertices[is_near ? partner : i].search == DEAD_END) == is_near)
      continue;
    const point moved = points[i];
    int32_t hole = i;
    if (is_near) points[i] = points[hole = --h->middle];
    points[hole] = points[--h->stop];
    points[h->stop] = moved, size++;
  }
  return size;
}

static int32_t add_front(hdg_tree *tree, int32_t stop, int32_t one, int32_t other, int depth) {
  tree->fronts[tree->count] = (hdg_front){stop, {one, other}, depth, 0};
  return tree->count++;
}

/* Order some points, and return their last front. */
static int32_t dissect(cutter *c, int32_t start, int32_t stop, int depth) {
  if (start == stop) return NONE;
  if (stop - start <= c->leaf) return add_front(c->tree, stop, NONE, NONE, depth);
  int axes[2];
  const triple mean = choose_axes(c->points + start, stop - start, axes);
  halves h = bisect(c, start, stop, axes[0], mean[axes[0]]);
  const int32_t size = separate(c, &h);
  /* Then the part of a separator that a later front touches is contiguous. */
  SHELL_SORT(point, c->points + h.stop, size, .x[axes[1]])
  const int32_t one = dissect(c, h.start, h.middle, depth + 1);
  const int32_t other = dissect(c, h.middle, h.stop, depth + 1);
  return add_front(c->tree, stop, one, other, depth);
}

static point point_of(const hdg_matrix *matrix, const float *x, int32_t node) {
  point p = {*(const triple *)(x + 4 * (int64_t)node), {0}, node};
  for (int64_t k = matrix->starts[node]; k < matrix->starts[node + 1]; k++)
    for (int axis = 0; axis < 3; axis++) {
      const float distance = fabsf(x[4 * (int64_t)matrix->neighbours[k] + axis] - p.x[axis]);
      p.reach[axis] = distance > p.reach[axis] ? distance : p.reach[axis];
    }
  return p;
}

/* `x` has four numbers for each node: its coordinates, and 0. Returns 0 if memory runs out. */
int hdg_dissect(const hdg_matrix *matrix, const float *x, int32_t leaf, hdg_tree *tree) {
  const int64_t room = matrix->owned + 1;
  char *memory = malloc(room * (sizeof(point) + sizeof(vertex) + 2 * sizeof(int32_t)));
  if (!memory) return 0;
  cutter c = {matrix, tree, (point *)memory, .places = tree->positions, .leaf = leaf};
  c.vertices = (vertex *)(c.points + room);
  c.beside = (int32_t *)(c.vertices + room), c.queue = c.beside + room;

  int32_t count = 0;
  for (int32_t node = 0; node < matrix->owned; node++) {
    c.places[node] = NONE;
    if (tree->roles[node] == HDG_INTERIOR) c.points[count++] = point_of(matrix, x, node);
  }
  tree->count = 0;
  add_front(tree, count, dissect(&c, 0, count, 1), NONE, 0);
  for (int32_t p = 0; p < count; p++) tree->order[p] = c.points[p].node;
  for (int32_t node = 0; node < matrix->owned; node++)
    if (tree->roles[node] >= HDG_SHARED) tree->order[count++] = node;
  for (int32_t p = 0; p < count; p++) tree->positions[tree->order[p]] = p;
  tree->nodes = count;
  free(memory);
  return 1;
}

/* The union of two sorted lists. Returns its length. */
static int32_t merge(const int32_t *a, int32_t a_length, const int32_t *b, int32_t b_length,
                     int32_t *merged) {
  int32_t i = 0, j = 0, length = 0;
  while (i < a_length && j < b_length) {
    const int32_t x = a[i], y = b[j];
    merged[length++] = x < y ? x : y;
    i += x <= y, j += y <= x;
  }
  while (i < a_length) merged[length++] = a[i++];
  while (j < b_length) merged[length++] = b[j++];
  return length;
}

/* Find the later nodes that each front's pivots are coupled to. `work` has room for three numbers
 * a node, and is zero. Returns 0 if `borders` has too little room. */
int hdg_find_borders(const hdg_matrix *matrix, hdg_tree *tree, int64_t room, int32_t *work) {
  int32_t *marks = work, *inherited = work + tree->nodes, *new = inherited + tree->nodes;
  int64_t used = 0;
  for (int32_t f = 0; f < tree->count; f++) {
    hdg_front *front = tree->fronts + f;
    const int32_t *lists[2] = {work, work};
    int32_t lengths[2] = {0}, found = 0;
    for (int k = 0; k < 2; k++) {
      const int32_t child = front->children[k];
      if (child == NONE) continue;
      lists[k] = tree->borders + first_border(tree, child);
      lengths[k] = border_size(tree, child);
      while (lengths[k] && *lists[k] < front->stop) lists[k]++, lengths[k]--;
    }
    const int32_t known = merge(lists[0], lengths[0], lists[1], lengths[1], inherited);
    for (int32_t i = 0; i < known; i++) marks[inherited[i]] = f + 1;
    for (int32_t p = first_pivot(tree, f); p < front->stop; p++)
      for (int64_t row = tree->order[p], k = matrix->starts[row]; k < matrix->starts[row + 1];
           k++) {
        const int32_t q = tree->positions[matrix->neighbours[k]];
        if (q >= front->stop && marks[q] != f + 1) marks[q] = f + 1, new[found++] = q;
      }
    /* The last front has no pivots, and all shared nodes as its border. */
    for (int32_t q = front->stop; f == tree->count - 1 && q < tree->nodes; q++)
      if (marks[q] != f + 1) new[found++] = q;
    if (used + known + found > room) return 0;
    SHELL_SORT(int32_t, new, found, +0)
    front->border_stop = used += merge(inherited, known, new, found, tree->borders + used);
  }
  return 1;
}
