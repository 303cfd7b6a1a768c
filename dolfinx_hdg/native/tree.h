/* Reading an elimination tree, whose fronts store only where their pivots and borders end. */
#pragma once

#include "lanes.h"

INLINE int32_t first_pivot(const hdg_tree *tree, int32_t f) {
  return f ? tree->fronts[f - 1].stop : 0;
}

INLINE int64_t first_border(const hdg_tree *tree, int32_t f) {
  return f ? tree->fronts[f - 1].border_stop : 0;
}

INLINE int32_t border_size(const hdg_tree *tree, int32_t f) {
  return (int32_t)(tree->fronts[f].border_stop - first_border(tree, f));
}
