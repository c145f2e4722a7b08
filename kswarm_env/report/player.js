// Plays the replays that packing.py packed. Users' names reach the page only as textContent.
"use strict";

const { cases, replays } = JSON.parse(document.getElementById("replay-data").textContent);
const [PRESENT, TOUCHING, COLLIDED, HOME] = [1, 2, 4, 8];
const [YAW, FLAGS, CHANNELS] = [3, 4, 5];
const [RED, WALL, PALE_WALL] = ["#dc2626", "#57534e", "#e7e0d5"];
const byId = (id) => document.getElementById(id);
const sides = [...document.querySelectorAll(".side")];
let shown = []; // [{ replay, side }]
let playing = false;
let choices = 0; // counts them, so that a slow unpacking cannot overwrite a later choice

async function unpacked(replay) {
  if (!replay.values) {
    const bytes = Uint8Array.from(atob(replay.motion), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const values = new Int16Array(await new Response(stream).arrayBuffer());
    for (let at = 0; at < values.length; at++) if (at % replay.times.length) values[at] += values[at - 1];
    replay.values = values;
  }
  return replay;
}

const valueOf = (replay, body, channel, frame) =>
  replay.values[(body * CHANNELS + channel) * replay.times.length + frame];

const positionOf = (replay, body, frame) =>
  [0, 1, 2].map((axis) => replay.box[0][axis] + replay.unit * valueOf(replay, body, axis, frame));

// Every body at a time, between two frames.
function bodiesAt(replay, time) {
  const { times } = replay;
  const frame = times.findLastIndex((start) => start <= time + 1e-6);
  const next = Math.min(frame + 1, times.length - 1);
  return replay.radii.map((radius, body) => {
    const moving = next > frame && valueOf(replay, body, FLAGS, next) & PRESENT;
    const share = moving ? (time - times[frame]) / (times[next] - times[frame]) : 0;
    const end = positionOf(replay, body, next);
    const position = positionOf(replay, body, frame).map((start, axis) => start + share * (end[axis] - start));
    const yaw = valueOf(replay, body, YAW, frame) * replay.yawUnit;
    return { body, frame, radius, position, yaw, flags: valueOf(replay, body, FLAGS, frame) };
  });
}

// Clears a canvas, and returns functions that draw on it in metres. `up` is the axis that points up the page.
function penFor(canvas, [low, high], up) {
  const ratio = window.devicePixelRatio;
  canvas.width = Math.round(canvas.clientWidth * ratio);
  const scale = canvas.width / (high[0] - low[0]);
  canvas.height = Math.round((high[up] - low[up]) * scale);
  const context = canvas.getContext("2d");
  const pixel = (point) => [(point[0] - low[0]) * scale, (high[up] - point[up]) * scale];
  const paint = (fill, stroke, width, trace) => {
    context.beginPath();
    trace();
    Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: width * ratio, lineJoin: "round" });
    if (fill) context.fill();
    context.stroke();
  };
  return {
    line: (points, stroke, width) => paint(null, stroke, width, () => points.forEach((p) => context.lineTo(...pixel(p)))),
    polygon: (points, fill) => paint(fill, fill, 0.5, () => points.forEach((p) => context.lineTo(...pixel(p)))),
    disc: (centre, radius, fill, stroke, width) =>
      paint(fill, stroke, width, () => context.arc(...pixel(centre), Math.max(radius * scale, ratio), 0, 2 * Math.PI)),
    box: ([from, to], fill, stroke) =>
      paint(fill, stroke, 1, () => context.rect(...pixel(from), (to[0] - from[0]) * scale, (from[up] - to[up]) * scale)),
    text: (point, text, colour) => {
      Object.assign(context, { fillStyle: colour, font: `${11 * ratio}px sans-serif` });
      context.fillText(text, ...pixel(point));
    },
  };
}

const gridSpacing = ([low, high]) => 10 ** Math.ceil(Math.log10((high[0] - low[0]) / 24));

function drawFloor(pen, { walls, box }, up) {
  pen.box(walls, "#fff", "#8b95a3");
  const spacing = gridSpacing(box);
  for (const axis of [0, up]) {
    const [first, last] = [Math.max(walls[0][axis], box[0][axis]), Math.min(walls[1][axis], box[1][axis])];
    for (let at = (Math.floor(first / spacing) + 1) * spacing; at < last; at += spacing) {
      pen.line(walls.map((corner) => corner.with(axis, at)), "#e4e8ee", 1);
    }
  }
}

function drawWalls(pen, [passable, solid]) {
  for (const [boxes, fill] of [[passable, PALE_WALL], [passable, null], [solid, WALL]]) {
    for (const box of boxes) pen.box(box, fill, WALL);
  }
}

// The square that frames a ground robot. From above it turns.
const chassis = ([x, y, z], radius, yaw, up) =>
  [1, 3, 5, 7]
    .map((eighths) => (eighths * Math.PI) / 4 + (up === 1 ? yaw : 0))
    .map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle), z + radius * Math.sin(angle)]);

function drawUav(pen, replay, { body, frame, radius, position, yaw, flags }, up) {
  const colour = replay.colours[body];
  const trail = Array.from({ length: frame + 1 }, (_, past) => positionOf(replay, body, past));
  pen.line([...trail, position], `${colour}70`, 1.5);
  const [, goal] = replay.goals[body].findLast(([from]) => from <= frame);
  pen.disc(goal, replay.tolerance, flags & HOME ? `${colour}40` : null, colour, 1);
  if (replay.ground?.includes(body)) {
    pen.polygon(chassis(position, 1.6 * radius, yaw, up), colour);
    pen.disc(position, radius, "#fff", colour, 1);
  }
  pen.disc(position, radius, flags & TOUCHING ? RED : `${colour}60`, flags & COLLIDED ? RED : colour, 2);
  const [x, y, z] = position;
  pen.line([position, [x + 1.5 * radius * Math.cos(yaw), y + 1.5 * radius * Math.sin(yaw), z]], "#1e293b", 1.5);
  pen.text([x + radius, y + radius, z + radius], replay.uavs[body], colour);
}

function drawSide({ replay, side }, time) {
  const bodies = bodiesAt(replay, time);
  const uavs = bodies.slice(0, replay.uavs.length);
  const obstacles = bodies.slice(uavs.length).filter(({ flags }) => flags & PRESENT);
  side.querySelectorAll("canvas:not([hidden])").forEach((canvas, index) => {
    const pen = penFor(canvas, replay.box, 1 + index);
    drawFloor(pen, replay, 1 + index);
    drawWalls(pen, replay.boxes?.[index] ?? [[], []]);
    for (const { position, radius } of obstacles) pen.disc(position, radius, "#8b95a3a0", "#8b95a3", 1);
    for (const uav of uavs) drawUav(pen, replay, uav, 1 + index);
  });
  const count = (flag) => uavs.filter(({ flags }) => flags & flag).length;
  const reached = replay.goalsReached?.[bodies[0]?.frame ?? 0];
  const progress = reached === undefined ? `${count(HOME)} of ${uavs.length} home` : `${reached} goals reached`;
  const end = replay.times.at(-1);
  side.querySelector(".status").textContent =
    `${progress}, ${count(COLLIDED)} collided` +
    (time >= end ? `, ended at ${end} s` : "") +
    (replay.ground?.length ? " · squares are ground robots" : "") +
    ` · grid ${gridSpacing(replay.box)} m${replay.planar ? "" : " · from above, then from the side"}`;
}

function draw() {
  const time = byId("scrubber").valueAsNumber;
  byId("clock").textContent = `${time.toFixed(1)} s`;
  for (const each of shown) drawSide(each, time);
}

function setPlaying(wanted) {
  const [scrubber, turn] = [byId("scrubber"), wanted && {}];
  playing = turn;
  byId("play").textContent = wanted ? "Pause" : "Play";
  if (!wanted) return;
  if (scrubber.valueAsNumber >= Number(scrubber.max)) scrubber.value = 0;
  let before;
  requestAnimationFrame(function advance(now) {
    if (playing !== turn) return;
    scrubber.valueAsNumber += ((now - (before ?? now)) / 1000) * Number(byId("speed").value);
    before = now;
    draw();
    if (scrubber.valueAsNumber >= Number(scrubber.max)) setPlaying(false);
    else requestAnimationFrame(advance);
  });
}

function fillSide(side, flight, replay) {
  side.hidden = !flight;
  if (!flight) return;
  for (const part of ["title", "summary", "mismatch", "command"]) {
    side.querySelector(`.${part}`).textContent = flight[part];
  }
  side.querySelectorAll("canvas").forEach((canvas, index) => (canvas.hidden = !replay || (index > 0 && replay.planar)));
  side.querySelector(".status").textContent = "No replay is stored for this episode. This line flies it again:";
}

async function showCase() {
  const [{ flights, closeUp }, choice] = [cases[byId("episode").value], ++choices];
  const loaded = await Promise.all(flights.map(({ replay }) => (replay === null ? null : unpacked(replays[replay]))));
  if (choice !== choices) return;
  sides.forEach((side, index) => fillSide(side, flights[index], loaded[index]));
  shown = loaded.flatMap((replay, index) => (replay ? [{ replay, side: sides[index] }] : []));
  byId("close-up").hidden = !closeUp;
  byId("transport").hidden = !shown.length;
  Object.assign(byId("scrubber"), { max: Math.max(0, ...shown.map(({ replay }) => replay.times.at(-1))), value: 0 });
  setPlaying(false);
  draw();
}

// Offers these [text, value] pairs, keeping the choice if it is still among them.
function offer(id, entries) {
  const [menu, before] = [byId(id), byId(id).value];
  menu.replaceChildren(...[...new Map(entries)].map(([text, value]) => new Option(text, value, false, value === before)));
  return menu.value;
}

function choose() {
  const scenario = offer("scenario", cases.map((each) => [each.scenario, each.scenario]));
  const here = cases.filter((each) => each.scenario === scenario);
  const policy = offer("policy", here.map((each) => [each.policy, each.policy]));
  const worst = here.filter((each) => each.policy === policy);
  offer("episode", worst.map((each) => [each.title, String(cases.indexOf(each))]));
  showCase();
}

if (cases.length) {
  for (const id of ["scenario", "policy", "episode"]) byId(id).addEventListener("change", choose);
  byId("scrubber").addEventListener("input", draw);
  byId("play").addEventListener("click", () => setPlaying(!playing));
  window.addEventListener("resize", draw);
  choose();
}

for (const button of document.querySelectorAll("button.copy")) {
  button.addEventListener("click", () => {
    getSelection().selectAllChildren(button.parentElement.querySelector("pre"));
    document.execCommand("copy"); // unlike navigator.clipboard, it needs no permission in a local file
  });
}
