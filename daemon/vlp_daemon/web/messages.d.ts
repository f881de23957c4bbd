// What the server sends. Lengths are in metres, angles in radians, and ages in seconds.

type Point = [x: number, y: number];
type Stop = [x: number, y: number, state: "done" | "check" | "skipped" | "waiting"];

/** scene.py */
interface Scene {
  id: string;
  name: string;
  frame: string;
  low: Point;
  high: Point;
  outline: Point[];
  /** The picture's lower left corner, and its turn about that. */
  floor_plan: { corner: Point; yaw: number; size: Point } | null;
  lamps: { id: string; places: Point[]; enabled: boolean }[];
  /** The lamps whose light the map holds. */
  mapped: string[];
  stops: Stop[];
  no_layers: string | null;
  notice: string | null;
}

/** scene.py: at the centres of cells that fill an area, row by row from the lowest y. */
interface LayerValues {
  low: Point;
  high: Point;
  columns: number;
  rows: number;
  values: (number | null)[];
}

/** fleet.py */
interface Pose {
  age_s: number;
  time: number;
  frame: string;
  fix: "good" | "degraded" | "none";
  /** Where the robot last had a fix. */
  place: Point | null;
  cov: [Point, Point] | null;
  heading: number | null;
  leds_used: number;
  leds_rejected: string[];
  coasting: boolean;
}

interface Status {
  age_s: number;
  state: string;
  detail: string;
}

interface RobotNews {
  name: string;
  pose?: Pose;
  status?: Status;
  trail?: [age_s: number, x: number, y: number, coasting: boolean][];
}

/** live.py */
interface News {
  cursor: string;
  whole: boolean;
  robots: RobotNews[];
  scene: string;
  connected: boolean;
  practice: boolean;
  problem: string | null;
}

/** walkthrough/views.py */
interface Reading {
  id: string;
  rss: number | null;
  share: number;
  note: string;
}

interface Review {
  verdict: string;
  sound: boolean;
  findings: string[];
  suspects: number[];
  suggestions: Point[];
}

interface Drive {
  path: Point[];
  heading: number;
  reach_m: number;
  next: Point | null;
}

interface View {
  turn: string;
  clock_s: number;
  scene: string;
  state:
    | "checking"
    | "walking"
    | "measuring"
    | "driving"
    | "covered"
    | "fitting"
    | "stuck"
    | "reviewing"
    | "confirming"
    | "accepted"
    | "stopped";
  name: string;
  practice: boolean;
  progress: string;
  share: number;
  fitted: number;
  instruction: string;
  directions: [where: string, way: string] | null;
  answer: { ok: boolean; message: string };
  trouble: string | null;
  offers: string[];
  light: Reading[];
  review: Review | null;
  /** The server leaves these out if the turn has not changed, and session.js puts them back. */
  stops: Stop[];
  walk?: { target: number | null; last: number | null; unsteady: boolean };
  drive?: Drive;
}

/** walkthrough/phone.py */
interface Tap {
  do: string;
  stops?: number[];
  place_m?: Point;
}
