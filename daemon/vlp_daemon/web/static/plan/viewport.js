// Which part of the site the plan shows. The site's y goes up, and the screen's down.

const MOST_PX_PER_M = 4000;
const WIDEST = 8; // times the site

export class Viewport {
  width = 1;
  height = 1;
  pxPerM = 1;
  /** @type {Point} */
  centre = [0, 0];
  /** Until the user pans or zooms, the site is kept in view. */
  fitted = true;
  #fittedPxPerM = 1;

  /**
   * @param {Point} low
   * @param {Point} high
   * @param {{left: number, right: number, top: number, bottom: number}} margins In pixels.
   */
  fit(low, high, { left, right, top, bottom }) {
    const across = Math.max(this.width - left - right, 1) / (high[0] - low[0]);
    const down = Math.max(this.height - top - bottom, 1) / (high[1] - low[1]);
    this.pxPerM = this.#fittedPxPerM = Math.min(across, down);
    this.centre = [
      (low[0] + high[0] + (right - left) / this.pxPerM) / 2,
      (low[1] + high[1] + (top - bottom) / this.pxPerM) / 2,
    ];
    this.fitted = true;
  }

  /**
   * @param {readonly [number, number, ...unknown[]]} place
   * @returns {Point}
   */
  toScreen([x, y]) {
    return [
      this.width / 2 + (x - this.centre[0]) * this.pxPerM,
      this.height / 2 - (y - this.centre[1]) * this.pxPerM,
    ];
  }

  /**
   * @param {Point} at
   * @returns {Point}
   */
  toSite([x, y]) {
    return [
      this.centre[0] + (x - this.width / 2) / this.pxPerM,
      this.centre[1] - (y - this.height / 2) / this.pxPerM,
    ];
  }

  /**
   * @param {Point} at
   * @param {number} margin In pixels, beyond the edge.
   */
  shows([x, y], margin = 40) {
    return x > -margin && x < this.width + margin && y > -margin && y < this.height + margin;
  }

  /**
   * @param {number} right In pixels, as the plan is dragged.
   * @param {number} down
   */
  pan(right, down) {
    this.centre = this.toSite([this.width / 2 - right, this.height / 2 - down]);
    this.fitted = false;
  }

  /**
   * @param {number} factor
   * @param {Point} about The point of the screen that stays where it is.
   */
  zoom(factor, about = [this.width / 2, this.height / 2]) {
    const place = this.toSite(about);
    const least = this.#fittedPxPerM / WIDEST;
    this.pxPerM = Math.max(Math.min(this.pxPerM * factor, MOST_PX_PER_M), least);
    const [x, y] = this.toScreen(place);
    this.pan(about[0] - x, about[1] - y);
  }

  /**
   * The shortest of 1, 2, 5, 10… metres, or their tenths, that takes this many pixels.
   * @param {number} px
   */
  roundLengthM(px) {
    const power = 10 ** Math.floor(Math.log10(px / this.pxPerM));
    return power * ([1, 2, 5].find((step) => step * power * this.pxPerM >= px) ?? 10);
  }
}
