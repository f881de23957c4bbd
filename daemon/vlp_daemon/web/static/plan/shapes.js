// The plan's symbols, about their centres. Each meaning has a shape, and not just a colour.

export const ARROW = new Path2D("M12 0L-8 8.5L-4 0L-8 -8.5Z");
/** Ahead of its centre, so that it does not hide a small ellipse. */
export const POINTER = new Path2D("M25 0L10 8L13.5 0L10 -8Z");
export const CROSS = new Path2D("M-3.5 -3.5L3.5 3.5M-3.5 3.5L3.5 -3.5");
export const PLUS = new Path2D("M-6 0H6M0 -6V6");
export const TICK = new Path2D("M-3.5 0L-1 2.5L3.5 -2.5");
export const SQUARE = new Path2D("M-5 -5H5V5H-5Z");
export const RAYS = new Path2D(
  "M7 0h3M-7 0h-3M0 7v3M0 -7v-3M5 5l2 2M-5 5l-2 2M5 -5l2 -2M-5 -5l-2 -2",
);
export const SIGHTS = new Path2D("M8 0h9M-8 0h-9M0 8v9M0 -8v-9");
