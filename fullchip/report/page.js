// The list of hotspots, their marks on the maps, and the waiver file. Text goes into the page only as text nodes.
const $ = (selector, within = document) => within.querySelector(selector);
const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];

const data = JSON.parse($("#data").textContent);
const rows = data.rows.map((row, number) => ({ ...row, number, words: data.kinds[row.kind], at: centreOf(row.box) }));
const filters = $("#filters").elements, panel = $("#hotspot"), saving = $("#save");
const ROWS_A_PAGE = 18;

const ticked = new Map(); // by `patternOf`: a row, and its own reason if it has one
let sorting = { column: "severity", way: 1 };
let listed = []; // the rows that the filters leave, in order
let rowsShown = ROWS_A_PAGE;
let map = $(".map"), marks = []; // the map in sight, and what is marked on it
let chosen = null; // a row, and the place of one of its copies

function element(name, properties = {}, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

function shape(name, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

function centreOf([x0, y0, x1, y1]) {
  return [(x0 + x1) / 2, (y0 + y1) / 2];
}

const placeText = (at) => at.map((um) => um.toFixed(3)).join(",");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const copiesIn = (some) => some.reduce((sum, row) => sum + (row.severity === "note" ? 0 : row.copies), 0);
const gravity = (row) => data.severities.indexOf(row.severity);
const sign = (severity, more) => shape("use", { href: `#${severity}`, class: severity, ...more });
const severityOf = (row) => [shape("svg", { class: "sign", viewBox: "-8 -8 16 16" }, sign(row.severity)), ` ${row.severity}`];

// A row's picture, with a ring round the hotspot and a line round a conflict's cycle.
function pictureOf(row) {
  const { picture, centre, side } = data.views[row.view];
  const inView = ([x, y]) => [50 + (100 * (x - centre[0])) / side, 50 - (100 * (y - centre[1])) / side];
  const [left, bottom] = inView(row.box), [right, top] = inView(row.box.slice(2));
  return shape(
    "svg",
    { viewBox: "0 0 100 100", role: "img", "aria-label": `${row.words} at ${placeText(row.at)}` },
    shape("image", { href: picture, width: 100, height: 100 }),
    shape("rect", { x: left - 3, y: top - 3, width: right - left + 6, height: bottom - top + 6, rx: 4 }),
    shape("polygon", { points: (row.cycle ?? []).map(inView).join(" ") }),
  );
}

// Waivers. One accepts every hotspot of a kind and a pattern, so the rows that have both in common are ticked together.

const patternOf = (row) => `${row.kind} ${row.pattern}`;
const canWaive = (row) => !["waived", "note"].includes(row.severity);
const isTicked = (row) => canWaive(row) && ticked.has(patternOf(row));

function tick(some, on) {
  for (const row of some.filter(canWaive)) {
    if (!on) ticked.delete(patternOf(row));
    else if (!isTicked(row)) ticked.set(patternOf(row), { row, reason: "" });
  }
  showAll();
}

function showSaving() {
  const kept = data.waivers.kept.length;
  saving.hidden = !ticked.size;
  $("output", saving).value =
    `${counted(ticked.size, "new waiver")} for ${counted(copiesIn(rows.filter(isTicked)), "hotspot")}` +
    (kept ? `, after the run's ${kept.toLocaleString("en")}` : "");
  saving.elements.reason.required = [...ticked.values()].some(({ reason }) => !reason.trim());
}

function waiverFile() {
  // JSON is TOML here, once half surrogate pairs are gone and the characters that cannot be seen are escaped.
  const escaped = (character) => `\\U${character.codePointAt(0).toString(16).padStart(8, "0")}`;
  const toml = (value) => JSON.stringify(value.toWellFormed?.() ?? value).replace(/(?! )[\p{C}\p{Z}]/gu, escaped);
  const added = [...ticked.values()].map(({ row, reason }) => ({
    reason: reason.trim() || saving.elements.reason.value.trim(),
    kind: row.kind,
    pattern: row.pattern,
  }));
  const tables = [...data.waivers.kept, ...added].map(
    (waiver) => "\n[[waiver]]\n" + Object.entries(waiver).map(([key, value]) => `${key} = ${toml(value)}\n`).join(""),
  );
  return `format = ${data.waivers.format}\n${tables.join("")}`;
}

saving.onsubmit = (event) => {
  event.preventDefault();
  const href = URL.createObjectURL(new Blob([waiverFile()], { type: "application/toml" }));
  element("a", { href, download: "waivers.toml" }).click();
};

// The list

const byKind = (a, b) => a.words.localeCompare(b.words);
const ORDERS = {
  kind: byKind,
  severity: (a, b) => gravity(a) - gravity(b),
  copies: (a, b) => b.copies - a.copies,
  found: (a, b) => byKind(a, b) || b.badness - a.badness,
  place: (a, b) => a.at[0] - b.at[0] || a.at[1] - b.at[1],
};
const GREATEST_FIRST = ["severity", "copies", "found"];
const WAIVER_FILTERS = { "": () => true, open: canWaive, waived: (row) => row.severity === "waived", ticked: isTicked };

function showList() {
  listed = rows
    .filter((row) => ["kind", "severity"].every((name) => ["", row[name]].includes(filters[name].value)))
    .filter(WAIVER_FILTERS[filters.waiver.value])
    .sort((a, b) => sorting.way * ORDERS[sorting.column](a, b));
  const focused = document.activeElement.id;
  $("#list tbody").replaceChildren(...listed.slice(0, rowsShown).map(lineOf));
  document.getElementById(focused)?.focus({ preventScroll: true });
  $("#filters output").value = rows.length
    ? counted(listed.length, "row") + (copiesIn(listed) ? `, ${counted(copiesIn(listed), "hotspot")}` : "")
    : "There are none.";
  $("#list table").hidden = !rows.length;
  $("#more").hidden = listed.length <= rowsShown;
  const open = listed.filter(canWaive);
  Object.assign($("#tick-all"), { disabled: !open.length, checked: open.length && open.every(isTicked) });
  for (const button of $$("#list th button")) {
    const falls = GREATEST_FIRST.includes(button.name) === sorting.way > 0;
    button.parentNode.ariaSort = button.name !== sorting.column ? null : falls ? "descending" : "ascending";
  }
}

function lineOf(row) {
  const cell = (className, ...children) => element("td", { className }, ...children);
  const box = element("input", { type: "checkbox", id: `tick-${row.number}`, ariaLabel: "Waive", checked: isTicked(row) });
  box.onchange = () => tick([row], box.checked);
  const line = element(
    "tr",
    { id: `row-${row.number}`, tabIndex: 0, ariaCurrent: row === chosen?.row },
    cell("", canWaive(row) ? box : ""),
    cell("view", "view" in row ? pictureOf(row) : ""),
    cell("kind", row.words, element("small", {}, data.listings[row.listing].title)),
    cell("severity", ...severityOf(row)),
    cell("copies number", row.severity === "note" ? "" : row.copies.toLocaleString("en")),
    cell("found", row.note, isTicked(row) ? reasonField(ticked.get(patternOf(row))) : ""),
    cell("place", placeText(row.at), element("small", {}, row.cell)),
  );
  line.onclick = ({ target }) => void (target.matches("input") || go(row));
  line.onkeydown = ({ key, target }) => void (key === "Enter" && target === line && go(row));
  return line;
}

function reasonField(waiver) {
  const field = element("input", { value: waiver.reason, placeholder: "A reason of its own", ariaLabel: "Its own reason" });
  field.oninput = () => {
    waiver.reason = field.value;
    showSaving();
  };
  return field;
}

function findInList(row) {
  if (!listed.includes(row)) $("#filters").reset();
  showAll();
  rowsShown = Math.max(rowsShown, listed.indexOf(row) + 1);
  showList();
  $(`#row-${row.number}`).scrollIntoView({ block: "center" });
}

// The maps

function onMap([x, y]) {
  const [x0, y0, x1, y1] = JSON.parse(map.dataset.bounds), frame = $(".frame", map);
  return [((x - x0) / (x1 - x0)) * frame.width.baseVal.value, ((y1 - y) / (y1 - y0)) * frame.height.baseVal.value];
}

function showMap(next) {
  map = next;
  $$(".map").forEach((one, number) => {
    one.hidden = one !== map;
    $$(".tabs button")[number].ariaPressed = one === map;
  });
  showMarks();
}

// A set's page marks a layer's own hotspots too, and these lead to that layer's report.
function showMarks() {
  const layer = data.layers?.[map.dataset.layer];
  const marked = layer?.rows ?? listed.filter((row) => row.listing === +map.dataset.listing);
  marks = ($("#show-marks").checked ? marked : [])
    .flatMap((row) => row.marks.map((at) => ({ row, at, point: onMap(at), large: "view" in row, report: layer?.report })))
    .sort((a, b) => a.large - b.large || gravity(b.row) - gravity(a.row) || b.row.number - a.row.number); // bottom up
  const size = Math.max(0.7, Math.min(1, (300 / marks.length) ** 0.25));
  const drawn = ({ row, point, large }) => sign(row.severity, { transform: `translate(${point}) scale(${large ? size : size / 2})` });
  $(".marks", map).replaceChildren(...marks.map(drawn));
  $("#small-marks").hidden = marks.every(({ large }) => large);
  ringChosen();
}

function ringChosen() {
  showRing(".chosen", chosen?.row.listing === +map.dataset.listing && onMap(chosen.at));
}

function showRing(selector, point) {
  const ring = $(selector, map);
  ring.setAttribute("visibility", point ? "visible" : "hidden");
  if (point) ring.setAttribute("transform", `translate(${point})`);
}

// Of marks that are about as near, the one on top counts.
function nearestMark({ clientX, clientY, currentTarget }) {
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(currentTarget.getScreenCTM().inverse());
  const away = marks.map(({ point, large }) => Math.hypot(point[0] - x, point[1] - y) - 3 * large);
  const least = Math.min(...away);
  return marks[away.findLastIndex((distance) => distance <= least + 1)];
}

for (const drawing of $$(".map > svg")) {
  drawing.onpointermove = (event) => {
    const mark = nearestMark(event);
    showRing(".near", mark?.point);
    $(".near title", map).textContent = mark ? `${mark.row.words} at ${placeText(mark.at)}` : "";
  };
  drawing.onpointerleave = () => showRing(".near", null);
  drawing.onclick = (event) => {
    const mark = nearestMark(event);
    if (mark?.report) location.href = mark.report + addressOf(mark.row, mark.at);
    else if (mark) go(mark.row, mark.at);
  };
}

// The chosen hotspot. It has an address, so that a link can lead to it.

function addressOf(row, at) {
  return `#hotspot-${row.number}` + (at ? `@${at}` : "");
}

function go(row, at) {
  history.replaceState(null, "", addressOf(row, at));
  choose(row, at);
  panel.scrollIntoView({ block: "nearest" });
}

function choose(row, at = row.at) {
  chosen = { row, at };
  showList();
  showChosen();
  if (map && +map.dataset.listing !== row.listing) showMap($(`.map[data-listing="${row.listing}"]`));
  else if (map) ringChosen();
}

function chooseByAddress() {
  const [, number, at] = location.hash.match(/^#hotspot-(\d+)(?:@(-?[\d.]+,-?[\d.]+))?$/) ?? [];
  if (!rows[number]) return;
  choose(rows[number], at?.split(",").map(Number));
  panel.scrollIntoView({ block: "nearest" });
}

function showChosen() {
  const { row, at } = chosen, { title, key } = data.listings[row.listing];
  const isCopy = Math.hypot(at[0] - row.at[0], at[1] - row.at[1]) > 0.001, hasPicture = "view" in row;
  panel.hidden = false;
  $("h2", panel).replaceChildren(row.words, element("small", {}, title));
  $(".view", panel).replaceChildren(hasPicture ? pictureOf(row) : "");
  $("#no-picture").hidden = hasPicture;
  $("#no-picture span").textContent = placeText(at);
  const swatch = ([name, colour]) => element("span", {}, element("i", { style: `background: ${colour}` }), name);
  $(".colours", panel).replaceChildren(...(hasPicture ? Object.entries(key).map(swatch) : []));
  const facts = [
    ["Severity", ...severityOf(row)],
    ["Place", `${placeText(at)} µm`],
    row.copies > 1 && ["Copies", row.copies.toLocaleString("en")],
    isCopy && ["Worst copy", `${placeText(row.at)} µm, which the picture and the lines below are of`],
    ["Found", row.note],
    ["Cell", row.cell],
    row.pattern && ["Pattern", element("code", {}, row.pattern)],
  ];
  $("dl", panel).replaceChildren(
    ...facts.filter(Boolean).flatMap(([name, ...value]) => [element("dt", {}, name), element("dd", {}, ...value)]),
  );
  $("label", panel).hidden = !canWaive(row);
  $("input", panel).checked = isTicked(row);
}

function showAll() {
  showList();
  showSaving();
  if (map) showMarks();
  if (chosen) showChosen();
}

// The controls, and the first sight of the page

for (const [kind, words] of Object.entries(data.kinds)) filters.kind.add(new Option(words, kind));
for (const severity of data.severities) {
  if (rows.some((row) => row.severity === severity)) filters.severity.add(new Option(severity));
}
$("#filters").onchange = () => {
  rowsShown = ROWS_A_PAGE;
  showAll();
};
for (const button of $$("#list th button")) {
  button.onclick = () => {
    sorting = { column: button.name, way: button.name === sorting.column ? -sorting.way : 1 };
    showList();
  };
}
$("#more").onclick = () => {
  rowsShown *= 3;
  showList();
};
$("#tick-all").onchange = ({ target }) => tick(listed, target.checked);
$("input", panel).onchange = ({ target }) => tick([chosen.row], target.checked);
$("button", panel).onclick = () => findInList(chosen.row);
$("#show-marks").onchange = () => map && showMarks();
$$(".tabs button").forEach((tab, number) => (tab.onclick = () => showMap($$(".map")[number])));
onhashchange = chooseByAddress;

const unlisted = data.listings.reduce((sum, listing) => sum + listing.unlisted, 0);
if (unlisted) $("#unlisted").textContent = `The list leaves out ${counted(unlisted, "hotspot")} with rarer patterns.`;
const gravest = rows.reduce((first, row) => (gravity(row) < gravity(first) ? row : first), rows[0]);
const failing = $('.map[data-passed="false"]');
if (gravest) choose(gravest);
else showList();
if (map) showMap(failing ?? map);
chooseByAddress();
