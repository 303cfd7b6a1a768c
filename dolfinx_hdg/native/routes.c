/* Move excess mass along the links of a graph, to the nearest nodes that have room for it.
 *
 * Each node has an own score, which grows with its room. Its score is the best own score of any node
 * minus the cost of the shortest path there. Mass moves uphill in score, and fills any room on its
 * way. It is split between links in shares that depend continuously on the scores, so the result
 * depends on neither the numbering nor the partition. */
#include <math.h>

#include "lanes.h"

/* An open boundary has infinite room. So that cells come first, it is scored like a node with only
 * this fraction of the room that is needed. */
#define OPEN_BOUNDARY 1e-3
#define HIGH_SCORE -45

void hdg_score_rooms(const hdg_graph *graph, hdg_routes *r, double enough, double sharpness) {
  for (int32_t n = 0; n < graph->nodes; n++) {
    double share = r->room[n] == INFINITY ? OPEN_BOUNDARY : r->room[n] / enough;
    r->scores[n] = r->own_scores[n] = share >= 1 ? 0 : share > 0 ? sharpness * log(share) : -INFINITY;
  }
}

static double best_offer(const hdg_graph *graph, const double *scores, int32_t node) {
  double best = scores[node];
  for (int64_t link = graph->starts[node]; link < graph->starts[node + 1]; link++) {
    double offered = scores[graph->targets[link]] - graph->costs[link];
    best = offered > best ? offered : best;
  }
  return best;
}

/* Shortest paths by label correction, starting from the nodes offered a score of at least `least`. */
static void spread(const hdg_graph *graph, double *scores, double least, int32_t *queue,
                   uint8_t *queued) {
  int32_t first = 0, last = 0, count = 0;
  for (int32_t n = 0; n < graph->nodes; n++) {
    double best = scores[n] < 0 ? best_offer(graph, scores, n) : 0;
    if ((queued[n] = best > scores[n] && best >= least)) queue[count++] = n;
  }
  for (last = count < graph->nodes ? count : 0; count; count--) {
    int32_t n = queue[first];
    first = first + 1 < graph->nodes ? first + 1 : 0;
    queued[n] = 0;
    double best = best_offer(graph, scores, n);
    if (best == scores[n]) continue;
    scores[n] = best;
    for (int64_t link = graph->starts[n]; link < graph->starts[n + 1]; link++) {
      int32_t other = graph->targets[link];
      if (queued[other] || scores[other] >= best - 1) continue;
      queued[other] = 1, queue[last] = other, count++;
      last = last + 1 < graph->nodes ? last + 1 : 0;
    }
  }
}

/* High scores go first, since they overwrite most of what the others would spread. */
void hdg_spread_scores(const hdg_graph *graph, hdg_routes *r, int32_t *queue, uint8_t *queued) {
  spread(graph, r->scores, HIGH_SCORE, queue, queued);
  spread(graph, r->scores, -INFINITY, queue, queued);
}

/* A link's share of its node's mass. It is positive only uphill, so mass never comes back. */
static double share_of(const hdg_graph *graph, const hdg_routes *r, int32_t node, int64_t link) {
  double share = 0.999 + (r->scores[graph->targets[link]] - graph->costs[link] - r->scores[node]);
  return share > 0 ? share : 0;
}

static double total_share(const hdg_graph *graph, const hdg_routes *r, int32_t node) {
  double total = 0;
  for (int64_t link = graph->starts[node]; link < graph->starts[node + 1]; link++)
    total += share_of(graph, r, node, link);
  return total;
}

void hdg_total_shares(const hdg_graph *graph, hdg_routes *r) {
  for (int32_t n = 0; n < graph->nodes; n++)
    r->totals[n] = graph->shared[n] ? total_share(graph, r, n) : 0;
}

static void push(int32_t *heap, int32_t *count, const double *scores, int32_t node) {
  int32_t place = (*count)++;
  for (; place && scores[heap[(place - 1) / 2]] > scores[node]; place = (place - 1) / 2)
    heap[place] = heap[(place - 1) / 2];
  heap[place] = node;
}

static int32_t pop(int32_t *heap, int32_t *count, const double *scores) {
  int32_t lowest = heap[0], node = heap[--*count], place = 0;
  for (int32_t child = 1; child < *count; place = child, child = 2 * child + 1) {
    child += child + 1 < *count && scores[heap[child + 1]] < scores[heap[child]];
    if (scores[heap[child]] >= scores[node]) break;
    heap[place] = heap[child];
  }
  heap[place] = node;
  return lowest;
}

/* Move the mass in `moving`, from the lowest score up. It ends as `gained` where there is room, as
 * `waiting` for the next round at a local maximum, or as `parked` at a node that ranks share. */
void hdg_move(const hdg_graph *graph, hdg_routes *r, int32_t *heap) {
  int32_t count = 0;
  for (int32_t n = 0; n < graph->nodes; n++)
    if (r->moving[n] > 0) push(heap, &count, r->scores, n);
  while (count) {
    int32_t n = pop(heap, &count, r->scores);
    double taken = r->moving[n] < r->room[n] ? r->moving[n] : r->room[n];
    double rest = r->moving[n] - taken, lead = r->scores[n] - r->own_scores[n];
    r->moving[n] = 0, r->room[n] -= taken, r->gained[n] += taken;
    double passed = lead >= 1 ? rest : lead > 0 ? rest * lead : 0;
    r->waiting[n] += rest - passed;
    if (passed == 0) continue;
    double each = passed / (graph->shared[n] ? r->totals[n] : total_share(graph, r, n));
    for (int64_t link = graph->starts[n]; link < graph->starts[n + 1]; link++) {
      int32_t other = graph->targets[link];
      double flow = each * share_of(graph, r, n, link);
      if (!(flow > 0)) continue;
      r->flows[link] += flow;
      if (graph->shared[other]) {
        r->parked[other] += flow;
        continue;
      }
      if (r->moving[other] == 0) push(heap, &count, r->scores, other);
      r->moving[other] += flow;
    }
  }
}
