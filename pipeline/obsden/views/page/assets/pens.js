// What the scenes draw with. The colours are those of the legend in page.css.

export const INK = "#222";
export const BLUE = "#0072b2";
export const VERMILION = "#d55e00";
export const GREEN = "#009e73";
export const YELLOW = "#f0e442";

export function dot(context, [x, y], radius, fill, rim) {
  Object.assign(context, { fillStyle: fill, strokeStyle: rim, lineWidth: Math.min(radius / 3, 1) });
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fill();
  context.stroke();
}

/** Draw only inside the view, and leave the context as it was. */
export function inside(context, view, draw) {
  context.save();
  context.beginPath();
  context.rect(...view.corner, ...view.extent);
  context.clip();
  draw();
  context.restore();
}
