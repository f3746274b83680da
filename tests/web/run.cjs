// Tries the cases in Node: `node run.cjs MODULE FEATURES`. Each has an instance of its own, since
// a panic leaves one unusable.

const assert = require("node:assert/strict");

const [modulePath, features] = process.argv.slice(2);
const real = { setTimeout, clearTimeout, now: performance.now.bind(performance) };
const LONGEST = 2 ** 31 - 1;

// What a case did to its host. `hurry` sets how soon a timer fires, and `skew` moves the clock.
let host;

globalThis.reportPanic = (message) => host.panicked(message);
performance.now = () => {
  host.readings += 1;
  return real.now() + host.skew;
};
globalThis.setTimeout = (callback, millis) => {
  host.delays.push(millis);
  const timer = real.setTimeout(() => host.timers.delete(timer) && callback(), host.hurry(millis));
  host.timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => {
  host.timers.delete(timer);
  real.clearTimeout(timer);
};
// The trap that follows a panic in a task.
process.on("uncaughtException", (error) => {
  if (!(error instanceof WebAssembly.RuntimeError)) throw error;
});

async function assertTakes(millis, run) {
  const start = performance.now();
  assert.equal(await run(), true);
  assert.ok(performance.now() - start >= millis, "it ended early");
}

const panics = (expected, run) => async (wasm) => {
  const message = new Promise((resolve) => (host.panicked = resolve));
  const returned = (async () => run(wasm))().then(() => "no panic", () => message);
  assert.match(await Promise.race([message, returned]), expected);
};

const always = {
  async "a wait with no time limit reads no clock"(wasm) {
    assert.equal(await wasm.is_served_within(Infinity), true);
    assert.equal(await wasm.times_out(0), true);
    assert.deepEqual([host.readings, host.delays], [0, []]);
  },
  "blocking takes a free lock": (wasm) => wasm.blocks_on_a_lock(false),
  "blocking on a held lock panics": panics(/cannot block/, (wasm) => wasm.blocks_on_a_lock(true)),
};

const withoutWeb = {
  "a timed wait names the feature": panics(/feature `web`/, (wasm) => wasm.times_out(5)),
  "a limiter names the feature": panics(/feature `web`/, (wasm) => wasm.takes_tokens(1, 5)),
};

const withWeb = {
  "a timeout fires": (wasm) => assertTakes(20.5, () => wasm.times_out(20.5)),
  "a deadline passes": (wasm) => assertTakes(20, () => wasm.misses_deadline(20)),
  "a limiter spaces its tokens": (wasm) => assertTakes(40, () => wasm.takes_tokens(5, 10)),
  async "a wait that is served leaves no timer"(wasm) {
    assert.equal(await wasm.is_served_within(3_600_000), true);
    assert.deepEqual([host.delays.length, host.timers.size], [1, 0]);
  },
  async "a timer that fires early is set again"(wasm) {
    host.hurry = (millis) => millis / 4;
    await assertTakes(200, () => wasm.times_out(200));
  },
  async "a wait too long for one timer takes several"(wasm) {
    host.hurry = (millis) => ((host.skew += millis), 0);
    await assertTakes(2.5 * LONGEST, () => wasm.times_out(2.5 * LONGEST));
    assert.deepEqual(host.delays.slice(0, 2), [LONGEST, LONGEST]);
  },
};

async function passes(name, test) {
  let watchdog;
  const failure = new Promise((_, reject) => {
    host = { readings: 0, skew: 0, delays: [], timers: new Set(), hurry: (millis) => millis };
    host.panicked = reject;
    watchdog = real.setTimeout(() => reject("it hung"), 10_000);
  });
  try {
    delete require.cache[require.resolve(modulePath)];
    await Promise.race([test(require(modulePath)), failure]);
    console.log(`ok: ${name}`);
    return true;
  } catch (error) {
    console.log(`FAILED: ${name}:`, error);
    return false;
  } finally {
    real.clearTimeout(watchdog);
  }
}

async function main() {
  const tests = Object.entries({ ...always, ...(features ? withWeb : withoutWeb) });
  let passed = 0;
  for (const [name, test] of tests) passed += await passes(name, test);
  console.log(`${passed} passed, ${tests.length - passed} failed`);
  process.exit(passed === tests.length ? 0 : 1);
}

main();
