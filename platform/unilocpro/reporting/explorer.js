"use strict";
const data = JSON.parse(document.getElementById("map-data").textContent);
const [canvas, methodChoice, walkChoice, caption] = ["map", "method", "walk", "sample"].map((id) => document.getElementById(id));
const pen = canvas.getContext("2d");
const hint = caption.textContent;
const PICK_PX = 20, CLICK_PX = 4;
let method, centre, scale, picked = -1;

const known = (point) => point && point[0] !== null;
const chosen = (i) => walkChoice.value === "" || data.walk[i] === Number(walkChoice.value);
const statusOf = (i) => method.statuses[method.status[i]] ?? "ok";
const toScreen = ([x, y]) => [canvas.clientWidth / 2 + (x - centre[0]) * scale, canvas.clientHeight / 2 - (y - centre[1]) * scale];
const walks = [...new Set(data.walk)].filter((walk) => walk !== null);
// Hues keep clear of the warm colours that mark doubtful samples.
const hues = new Map(walks.map((walk, number) => [walk, 90 + ((number * 67 + 120) % 160)]));
const colour = (i) => `hsl(${hues.get(data.walk[i]) ?? 210} 70% 33%)`;

function fit([low, high]) {
  centre = [0, 1].map((axis) => (low[axis] + high[axis]) / 2);
  scale = Math.min(canvas.clientWidth / (high[0] - low[0]), canvas.clientHeight / (high[1] - low[1]));
  draw();
}

function fitAll() {
  fit(method.ownView ?? data.view);
}

function fitWalk() {
  const points = method.xy.filter((point, i) => known(point) && chosen(i));
  if (walkChoice.value === "" || !points.length) return fitAll();
  const [low, high] = method.ownView ?? data.view, margin = (high[0] - low[0]) / 20;
  const edge = (pick, shift) => [0, 1].map((axis) => points.reduce((most, point) => pick(most, point[axis]), points[0][axis]) + shift);
  fit([edge(Math.min, -margin), edge(Math.max, margin)]);
}

function zoom(factor, [across, down] = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
  const moved = (1 - 1 / factor) / scale;
  centre = [centre[0] + (across - canvas.clientWidth / 2) * moved, centre[1] - (down - canvas.clientHeight / 2) * moved];
  scale *= factor;
  draw();
}

function line(points, style, width = 1) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...point));
  Object.assign(pen, { strokeStyle: style, lineWidth: width });
  pen.stroke();
}

function disc(point, radius, style) {
  pen.beginPath();
  pen.arc(...point, radius, 0, 2 * Math.PI);
  pen.fillStyle = style;
  pen.fill();
}

function cross([x, y], size, style) {
  line([[x - size, y - size], [x + size, y + size]], style, 1.5);
  line([[x - size, y + size], [x + size, y - size]], style, 1.5);
}

const picture = new Image();

function drawPicture() {
  const [corner, right, down] = data.picture.corners.map(toScreen);
  pen.save();
  pen.transform(right[0] - corner[0], right[1] - corner[1], down[0] - corner[0], down[1] - corner[1], ...corner);
  pen.globalAlpha = 0.5;
  pen.drawImage(picture, 0, 0, 1, 1);
  pen.restore();
}

function drawSite() {
  if (picture.naturalWidth) drawPicture();
  for (const layer of data.layers) {
    pen.beginPath();
    for (const ring of layer.rings) ring.forEach((point, i) => (i ? pen.lineTo(...toScreen(point)) : pen.moveTo(...toScreen(point))));
    pen.fillStyle = layer.colour;
    pen.fill("evenodd");
  }
  pen.fillStyle = "black";
  for (const [x, y] of data.stations.map(toScreen)) pen.fill(new Path2D(`M${x} ${y - 8}l7 13h-14z`));
  const length = 10 ** Math.floor(Math.log10(canvas.clientWidth / 3 / scale)), foot = canvas.clientHeight - 12;
  const end = canvas.clientWidth - 12;
  line([[end - length * scale, foot], [end, foot]], "black", 2);
  Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign: "right" });
  pen.fillText(`${Number(length.toPrecision(1))} m`, end, foot - 6);
}

function drawSamples() {
  const points = method.xy.map((point, i) => (known(point) && chosen(i) ? toScreen(point) : null));
  pen.globalAlpha = 0.5;
  points.forEach((point, i) => point && data.joined[i] && points[i - 1] && line([points[i - 1], point], colour(i)));
  pen.globalAlpha = 1;
  points.forEach((point, i) => point && (data.colours[statusOf(i)] ? cross(point, 2.5, data.colours[statusOf(i)]) : disc(point, 2, colour(i))));
}

function drawPicked() {
  const point = method.xy[picked], radius = method.radius[picked], truth = method.ownView ? null : data.truth?.[picked];
  if (!known(point)) return void (caption.textContent = hint);
  const unit = method.ownView ? "" : " m";
  const facts = [`Sample ${data.sample[picked]}`, `x ${point[0].toFixed(2)}${unit}, y ${point[1].toFixed(2)}${unit}`, statusOf(picked)];
  if (radius != null) disc(toScreen(point), radius * scale, "rgb(37 99 235 / 25%)");
  facts.push(radius != null ? `radius ${radius.toFixed(2)} m` : "no radius");
  if (data.walk[picked] !== null) facts.push(`walk ${data.walk[picked]} at ${data.time[picked]} s`);
  if (known(truth)) {
    line([toScreen(point), toScreen(truth)], "black");
    cross(toScreen(truth), 4, "black");
    facts.push(`${Math.hypot(point[0] - truth[0], point[1] - truth[1]).toFixed(2)} m from the truth (×)`);
  }
  disc(toScreen(point), 3.5, "black");
  caption.textContent = facts.join(" · ");
}

function draw() {
  Object.assign(canvas, { width: canvas.clientWidth * devicePixelRatio, height: canvas.clientHeight * devicePixelRatio });
  pen.scale(devicePixelRatio, devicePixelRatio);
  if (!method.ownView) drawSite();
  drawSamples();
  drawPicked();
}

function pick(across, down) {
  let nearest = PICK_PX;
  picked = -1;
  method.xy.forEach((point, i) => {
    if (!known(point) || !chosen(i)) return;
    const [x, y] = toScreen(point), apart = Math.hypot(x - across, y - down);
    if (apart < nearest) [nearest, picked] = [apart, i];
  });
  draw();
}

let drag = null;
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  drag = { x: event.offsetX, y: event.offsetY, centre, moved: false };
};
canvas.onpointermove = (event) => {
  if (!drag) return;
  const across = event.offsetX - drag.x, down = event.offsetY - drag.y;
  drag.moved ||= Math.hypot(across, down) > CLICK_PX;
  if (!drag.moved) return;
  centre = [drag.centre[0] - across / scale, drag.centre[1] + down / scale];
  draw();
};
canvas.onpointerup = (event) => {
  if (drag && !drag.moved) pick(event.offsetX, event.offsetY);
  drag = null;
};
canvas.onpointercancel = () => (drag = null);
// The wheel scrolls the page until the reader has clicked on the map.
canvas.addEventListener("wheel", (event) => {
  if (document.activeElement !== canvas && !event.ctrlKey) return;
  event.preventDefault();
  zoom(event.deltaY < 0 ? 1.25 : 0.8, [event.offsetX, event.offsetY]);
}, { passive: false });
canvas.onkeydown = (event) => {
  const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  let next = picked + step;
  while (next in method.xy && !(known(method.xy[next]) && chosen(next))) next += step;
  if (next in method.xy) picked = next;
  draw();
};
document.getElementById("zoom-in").onclick = () => zoom(1.6);
document.getElementById("zoom-out").onclick = () => zoom(1 / 1.6);
document.getElementById("zoom-all").onclick = fitAll;

data.methods.forEach((one, number) => methodChoice.add(new Option(one.name, number, false, number === data.first)));
walks.forEach((walk) => walkChoice.add(new Option(walk, walk)));
walkChoice.parentElement.hidden = !walks.length;
methodChoice.onchange = () => {
  const sameFrame = !method.ownView && !data.methods[methodChoice.value].ownView;
  method = data.methods[methodChoice.value];
  sameFrame ? draw() : fitWalk();
};
walkChoice.onchange = () => {
  picked = -1;
  fitWalk();
};
method = data.methods[data.first];
document.getElementById("explorer").hidden = false;
picture.onload = () => centre && draw();
if (data.picture) picture.src = `data:image/png;base64,${data.picture.png}`;
// A change of height alone, as when a phone hides its address bar, keeps the reader's zoom.
let fittedWidth;
new ResizeObserver(() => {
  canvas.clientWidth === fittedWidth ? draw() : fitWalk();
  fittedWidth = canvas.clientWidth;
}).observe(canvas);
