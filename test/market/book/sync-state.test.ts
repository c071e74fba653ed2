import { describe, expect, test } from "vitest";
import {
  afterInterruption,
  afterLoss,
  afterRefusal,
  afterSnapshot,
  checkChange,
  relayedReason,
  UNSTARTED,
} from "../../../src/market/book/sync-state.js";

// The states that a book can be in. `seq` is the last number applied.
const live = (seq) => ({ reason: undefined, needsSnapshot: false, seq, refusedSeqs: [] });
const paused = (reason, seq) => ({ ...live(seq), reason });
const lost = (reason, seq) => ({ ...paused(reason, seq), needsSnapshot: true });
const owing = (seq, ...refusedSeqs) => ({ ...paused("bad_message", seq), refusedSeqs });
const gap = (seq) => lost("sequence_gap", seq);

const holding = (holds) => (seq, equalsEarlier) => ({ seq, holds, equalsEarlier });
const [levels, trades, heartbeat] = ["levels", "trades", "nothing"].map(holding);

test("a book starts stale, and a snapshot makes it live at its own number", () => {
  expect(UNSTARTED).toEqual(paused("no_data"));
  expect([undefined, 0, 5000].map((seq) => afterSnapshot(seq))).toEqual([live(), live(0), live(5000)]);
});

describe("a change", () => {
  const judges = (requireSnapshot) => (_, before, change, verdict, syncState) =>
    expect(checkChange(before, change, requireSnapshot)).toEqual({ verdict, syncState });

  describe.each([false, true])("with requireSnapshot %s", (requireSnapshot) => {
    test.each([
      ["that is next applies", live(5), levels(6), "apply", live(6)],
      ["of trades counts too", live(5), trades(6), "apply", live(6)],
      ["that skips one is a gap", live(5), levels(7), "refuse", gap(5)],
      ["that is a heartbeat shows a gap too", live(5), heartbeat(7), "refuse", gap(5)],
      ["with no number leaves the count", live(5), levels(), "apply", live(5)],
      ["may begin a live book's count anywhere", live(), levels(900), "apply", live(900)],
      ["numbered 2 cannot start a book", UNSTARTED, levels(2), "refuse", gap()],
      ["of trades does not start a book", UNSTARTED, trades(1), "apply", paused("no_data", 1)],
      ["of trades does not revive", paused("disconnected", 5), trades(6), "apply", paused("disconnected", 6)],
      ["of trades does not end a silence", paused("silent", 5), trades(6), "apply", paused("silent", 6)],
      ["that skips one after a pause is a gap", paused("silent", 5), levels(7), "refuse", gap(5)],
      ["that is a bare heartbeat proves nothing", paused("silent", 5), heartbeat(), "apply", paused("silent", 5)],
      ["that is a heartbeat mends only a silence", paused("halted", 5), heartbeat(6), "apply", paused("halted", 6)],
      ["after a loss is refused, even the next", gap(5), levels(6), "refuse", gap(5)],
      ["after a loss keeps the first reason", lost("bad_message"), levels(), "refuse", lost("bad_message")],

      ["equal to the last is a repeat", live(5), levels(5, true), "repeat", live(5)],
      ["equal to the first is a repeat", live(500), levels(1, true), "repeat", live(500)],
      ["that repeats does not revive", paused("silent", 5), levels(5, true), "repeat", paused("silent", 5)],
      ["that differs under a used number is a gap", live(5), levels(5, false), "refuse", gap(5)],
      ["that is a heartbeat may bear the last number", live(5), heartbeat(5, false), "repeat", live(5)],
      ["that is a heartbeat of a new count is a gap", live(5), heartbeat(4, false), "refuse", gap(5)],
      ["too old to compare is a repeat from half way", live(500), levels(250), "repeat", live(500)],
      ["too old to compare is a new count before that", live(500), levels(249), "refuse", gap(500)],
      ["numbered 1 and not comparable is a new count", live(2), levels(1), "refuse", gap(2)],

      ["that was refused mends by coming again", owing(5, 6), levels(6), "apply", live(6)],
      ["that is the first of two owed does not mend", owing(5, 6, 7), levels(6), "apply", owing(6, 7)],
      ["of trades may come before the one owed", owing(5, 7), trades(6), "apply", owing(6, 7)],
      ["that comes again without its levels is a gap", owing(5, 6), trades(6), "refuse", gap(5)],
      ["that overtakes the one owed is owed too", owing(5, 6), levels(7), "refuse", owing(5, 6, 7)],
      ["of trades that overtakes it is not owed", owing(5, 6), trades(7), "refuse", owing(5, 6)],
      ["that is a heartbeat cannot stand in for levels", owing(5, 6, 7), heartbeat(6), "refuse", gap(5)],
      ["out of turn forgives none that are owed", owing(5, 9), levels(7), "refuse", owing(5, 7, 9)],
      ["of levels with no number ends the wait", owing(5, 6), levels(), "refuse", gap(5)],
      ["of trades with no number leaves the wait", owing(5, 6), trades(), "apply", owing(5, 6)],
      ["that is owed to a book with no start is a gap", owing(undefined, 9), levels(9), "refuse", gap()],
    ])("%s", judges(requireSnapshot));
  });

  const REVIVALS = [
    ["with no number starts a book", UNSTARTED, levels(), live()],
    ["numbered 0 starts a book", UNSTARTED, levels(0), live(0)],
    ["numbered 1 starts a book", UNSTARTED, levels(1), live(1)],
    ["that is next revives a book", paused("disconnected", 5), levels(6), live(6)],
    ["with no number revives a book", paused("silent"), levels(), live()],
  ];
  test.each(REVIVALS)("%s, unless a snapshot is required", (_, before, change, after) => {
    expect(checkChange(before, change, false)).toEqual({ verdict: "apply", syncState: after });
    expect(checkChange(before, change, true)).toEqual({
      verdict: "refuse",
      syncState: lost(before.reason, before.seq),
    });
  });

  test("that is the next heartbeat ends a silence, unless a snapshot is required", () => {
    const after = (requireSnapshot) => checkChange(paused("silent", 5), heartbeat(6), requireSnapshot).syncState;
    expect([after(false), after(true)]).toEqual([live(6), paused("silent", 6)]);
  });
});

test.each([
  ["of the next number can be mended", live(5), 6, false, owing(5, 6)],
  ["can be mended though snapshots are required", live(5), 6, true, owing(5, 6)],
  ["of a second message can be mended too", owing(5, 6), 7, true, owing(5, 6, 7)],
  ["of the same number twice is owed once", owing(5, 6), 6, false, owing(5, 6)],
  ["of an earlier number leaves the later owed", owing(5, 10), 6, false, owing(5, 6, 10)],
  ["with no number is a loss", live(5), undefined, false, lost("bad_message", 5)],
  ["of a used number is a loss", live(5), 5, false, lost("bad_message", 5)],
  ["after a loss changes nothing", gap(5), 6, false, gap(5)],
  ["after a pause can be mended", paused("silent", 5), 6, false, owing(5, 6)],
  ["after a pause is a loss if snapshots are required", paused("silent", 5), 6, true, lost("bad_message", 5)],
  ["of a first message numbered 0 begins the count", UNSTARTED, 0, false, owing(-1, 0)],
  ["of a first message numbered 1 begins the count", UNSTARTED, 1, false, owing(0, 1)],
  ["of a first message numbered 2 begins none", UNSTARTED, 2, false, owing(undefined, 2)],
  ["begins a live book's count anywhere", live(), 900, false, owing(899, 900)],
])("a refusal %s", (_, before, seq, requireSnapshot, after) => {
  expect(afterRefusal(before, seq, requireSnapshot)).toEqual(after);
});

test.each([
  ["keeps the count", live(5), undefined, paused("disconnected", 5)],
  ["replaces an earlier one's reason", paused("silent", 5), undefined, paused("disconnected", 5)],
  ["does not hide a loss", gap(5), undefined, gap(5)],
  ["does not forgive what is owed", owing(5, 6), undefined, owing(5, 6)],
  ["ends the wait for what is owed if snapshots are required", owing(5, 6), true, lost("disconnected", 5)],
])("an interruption %s", (_, before, requireSnapshot, after) => {
  expect(afterInterruption(before, "disconnected", requireSnapshot)).toEqual(after);
});

test("silence does not hide a graver reason, which a heartbeat could then end", () => {
  expect(afterInterruption(live(5), "silent")).toEqual(paused("silent", 5));
  expect(afterInterruption(paused("disconnected", 5), "silent")).toEqual(paused("disconnected", 5));
});

test("no more than 1,024 messages are owed; after that only a snapshot will do", () => {
  let syncState = live(0);
  for (let seq = 1; seq <= 1024; seq++) syncState = afterRefusal(syncState, seq, false);
  expect(syncState.refusedSeqs).toHaveLength(1024);
  expect(afterRefusal(syncState, 1025, false)).toEqual(lost("bad_message", 0));
});

test("a loss ends the wait for what is owed, and the first loss names the reason", () => {
  expect(afterLoss(owing(5, 6), "sequence_gap")).toEqual(gap(5));
  expect(afterLoss(gap(5), "bad_message")).toEqual(gap(5));
});

test("another server's reason is passed on if the protocol has it, and is upstream_stale if not", () => {
  const known = "no_data disconnected sequence_gap bad_message silent halted upstream_stale ended".split(" ");
  expect(known.map(relayedReason)).toEqual(known);
  for (const code of [undefined, "", "newer", 3]) expect(relayedReason(code)).toBe("upstream_stale");
});
