// The robots as this page knows them.

/** @typedef {{atS: number, place: Point, coasting: boolean}} Footprint */
/**
 * @typedef {object} Robot
 * @property {string} name
 * @property {string} ink
 * @property {Pose | null} pose
 * @property {number} poseS
 * @property {Status | null} status
 * @property {number} statusS
 * @property {Footprint[]} trail
 * @property {Map<string, number>} rejectedS When each lamp was last rejected.
 */

export const TRAIL_S = 30;
const INKS = 6;
const REJECTION_SHOWN_S = 1.5; // Long enough to be read, if it was for one frame.
const byName = new Intl.Collator(undefined, { numeric: true });

export class Fleet {
  cursor = "";
  /** @type {Map<string, Robot>} */
  robots = new Map();

  /**
   * @param {News} news
   * @param {number} askedS Ages count from here, so a late answer never makes a pose look fresh.
   */
  take(news, askedS) {
    this.cursor = news.cursor;
    if (news.whole) this.robots.clear();
    const known = this.robots.size;
    for (const each of news.robots) update(this.#robot(each.name), each, askedS);
    if (this.robots.size !== known) this.#sort();
    for (const { trail, rejectedS } of this.robots.values()) {
      while (trail.length && askedS - trail[0].atS > TRAIL_S) trail.shift();
      for (const [lamp, atS] of rejectedS) {
        if (askedS - atS > REJECTION_SHOWN_S) rejectedS.delete(lamp);
      }
    }
  }

  /** @param {string} name */
  #robot(name) {
    const robot = this.robots.get(name) ?? {
      name,
      ink: `robot-${this.robots.size % INKS}`,
      pose: null,
      poseS: -Infinity,
      status: null,
      statusS: -Infinity,
      trail: [],
      rejectedS: new Map(),
    };
    this.robots.set(name, robot);
    return robot;
  }

  #sort() {
    this.robots = new Map([...this.robots].sort(([one], [other]) => byName.compare(one, other)));
  }
}

/**
 * @param {Robot} robot
 * @param {RobotNews} news
 * @param {number} askedS
 */
function update(robot, { pose, status, trail = [] }, askedS) {
  if (status) [robot.status, robot.statusS] = [status, askedS - status.age_s];
  if (pose) [robot.pose, robot.poseS] = [pose, askedS - pose.age_s];
  for (const lamp of pose?.leds_rejected ?? []) robot.rejectedS.set(lamp, robot.poseS);
  for (const [ageS, x, y, coasting] of trail) {
    robot.trail.push({ atS: askedS - ageS, place: [x, y], coasting });
  }
}
