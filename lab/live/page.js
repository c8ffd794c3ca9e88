// Shows what server.py sends, and sends it the visitor's commands.
// Whatever comes from the run is set as text, and never as HTML.

const CHANNELS = ["index", "ack", "input"];
// A held button asks again this often. The server lets a hold lapse soon after the last request.
const RENEW_MILLISECONDS = 150;

const element = (id) => document.getElementById(id);
const percent = (share) => `${(100 * share).toPrecision(3)} %`;

let points = null; // the plots' data
let mostPoints = 0;
let renewal = null; // the timer of a held button
let hasEnded = false;

// Setting up the plots takes a while, so each message waits for the one before.
let shown = Promise.resolve();
const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
socket.onmessage = (event) => {
  shown = shown.then(() => show(JSON.parse(event.data))).then(() => ask({ action: "next" }));
};
socket.onclose = () => {
  shown = shown.then(() => {
    if (!hasEnded) showEnding({ reason: "its launcher is gone" });
  });
};

// ---- Showing the run

async function show(news) {
  if (news.setup) await setUp(news.setup);
  if (news.points) addPoints(news.points);
  if (news.state) showState(news.state);
  if (news.ending) showEnding(news.ending);
}

async function setUp(setup) {
  element("name").textContent = `${setup.name}, under the ${setup.scheme} scheme`;
  element("caption").textContent = setup.caption;
  element("certificate").textContent = setup.certificate
    ? `The certificate: ${setup.certificate}.`
    : "There is no certificate. The command jamloop margin finds what this loop bears.";
  element("safety-part").hidden = !setup.has_limits;
  mostPoints = setup.most_points;
  await Bokeh.embed.embed_item(setup.plots, "plots");
  points = Bokeh.documents[0].get_model_by_name("points");
  enableButtons(true);
  if (!setup.inputs_via_jammer) {
    element("via").setAttribute("display", "none");
    element("direct").removeAttribute("display");
    for (const option of element("channel").options) {
      option.disabled = ["input", "all"].includes(option.value);
    }
    element("hint").textContent = "To jam the inputs too, start the run with --set attack.direction=all.";
  }
}

function enableButtons(enabled) {
  element("hold").disabled = !enabled;
  element("burst").disabled = !enabled;
}

function addPoints(fresh) {
  const column = (name) => [name, fresh.map((point) => point[name] ?? NaN)];
  points.stream(Object.fromEntries(points.columns().map(column)), mostPoints);
}

function showState({ steps, jammed, duty, allowed, verdict, crossing }) {
  element("status").textContent = steps ? `running, at step ${steps}` : "starting the nodes…";
  element("verdict").textContent = verdict;
  showSafety(crossing || "no limit has been crossed so far");
  for (const channel of CHANNELS) {
    for (const link of document.querySelectorAll(`.link.${channel}`)) {
      link.classList.toggle("jammed", jammed.includes(channel));
    }
  }
  const fullBar = Math.min(1, 1.25 * Math.max(duty, allowed ?? 1));
  element("used").style.width = `${(100 * duty) / fullBar}%`;
  element("limit").hidden = allowed === null;
  element("limit").style.left = `${(100 * allowed) / fullBar}%`;
  element("losses").textContent = `${percent(duty)} of the steps lost a sample`;
}

function showSafety(text) {
  element("safety").textContent = text;
  element("safety").classList.toggle("unsafe", text.startsWith("not "));
}

function showEnding({ reason, verdict, safety }) {
  release();
  hasEnded = true;
  enableButtons(false);
  element("status").textContent = `The run has ended (${reason}).`;
  element("status").className = "ended";
  element("verdict").textContent = verdict || "not certified: the run left no verdict";
  if (safety) showSafety(safety);
}

// ---- Jamming

function ask(command) {
  if (socket.readyState === WebSocket.OPEN) {
    socket.send(JSON.stringify({ ...command, direction: element("channel").value }));
  }
}

function hold() {
  if (renewal !== null || element("hold").disabled) return;
  ask({ action: "hold" });
  renewal = setInterval(() => ask({ action: "hold" }), RENEW_MILLISECONDS);
  element("hold").classList.add("held");
}

function release() {
  if (renewal === null) return;
  clearInterval(renewal);
  renewal = null;
  ask({ action: "release" });
  element("hold").classList.remove("held");
}

// The space bar holds the button from anywhere but the list of channels; Enter, if it has the focus.
function isHoldKey({ key, target }) {
  if (key === "Enter") return target === element("hold");
  return key === " " && target !== element("channel");
}

element("hold").onpointerdown = (event) => {
  if (event.button === 0) hold();
};
document.onkeydown = (event) => {
  if (!isHoldKey(event)) return;
  event.preventDefault();
  hold();
};
document.onkeyup = (event) => {
  if (isHoldKey(event)) event.preventDefault(); // or the space bar would click the focused button
  if (event.key === " " || event.key === "Enter") release();
};
for (const name of ["pointerup", "pointercancel", "blur", "pagehide"]) {
  window.addEventListener(name, release);
}
element("channel").onchange = (event) => event.target.blur(); // so that the space bar jams again
element("burst").onclick = () => {
  const seconds = element("seconds");
  if (seconds.reportValidity()) ask({ action: "burst", seconds: Number(seconds.value) });
};
