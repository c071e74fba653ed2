import { crc32 } from "node:zlib";
import { f64, i32, i32be, i64, padded, proto, u8, u16, u16be, u32be } from "./bytes.js";

// Levels are [raw price, amount, orders].

export const kiteFrame = (...packets) =>
  Buffer.concat([u16be(packets.length), ...packets.flatMap((packet) => [u16be(packet.length), packet])]);

/** `words` follow the token. */
export const kitePacket = (token, words, bids, asks) =>
  Buffer.concat([
    u32be(token),
    ...words.map((word) => (word < 0 ? i32be(word) : u32be(word))),
    ...(bids ? [bids, asks] : []).flatMap((side) =>
      padded(side, 5).flatMap(([price, amount, orders = 1]) => [u32be(amount), i32be(price), u16be(orders), u16be(0)]),
    ),
  ]);

/** `values` are the mode's numbers in the documented order, from the sequence number on. */
export function angelPacket(mode, exchangeType, token, values, bids = [], asks = []) {
  const head = [u8(mode), u8(exchangeType), Buffer.from(token.padEnd(25, "\0"))];
  const numbers = (from, to, write = i64) => values.slice(from, to).map((value) => write(value));
  const five = (side, flag) =>
    padded(side, 5).flatMap(([price, amount, orders = 1]) => [u16(flag), i64(amount), i64(price), u16(orders)]);
  const twenty = (side) =>
    padded(side, 20).flatMap(([price, amount, orders = 1]) => [i32(amount), i32(price), u16(orders)]);
  if (mode === 4) return Buffer.concat([...head, ...numbers(0, 2), ...twenty(bids), ...twenty(asks)]);
  const quote = mode > 1 ? [...numbers(3, 6), ...numbers(6, 8, f64), ...numbers(8, 12)] : [];
  const snap = mode > 2 ? [...numbers(12, 14), f64(0), ...five(bids, 1), ...five(asks, 0), ...numbers(14, 18)] : [];
  return Buffer.concat([...head, ...numbers(0, 3), ...quote, ...snap]);
}

const framed = (...parts) => Buffer.concat([u16be(Buffer.concat(parts).length), ...parts]);
const counted = (text) => Buffer.concat([u8(text.length), Buffer.from(text)]);

export const hsmReply = (type, ...fields) =>
  framed(
    u8(type),
    u8(fields.length),
    ...fields.flatMap((field, index) => [u8(index + 1), u16be(field.length), Buffer.from(field)]),
  );
export const hsmData = (number, ...records) => framed(u8(6), u32be(number), u16be(records.length), ...records);
export const hsmUpdate = (id, slots) =>
  Buffer.concat([Buffer.from("U"), u16be(id), u8(slots.length), ...slots.map(i32be)]);
export const hsmSnapshot = (id, topic, slots, multiplier = 1, precision = 2) =>
  Buffer.concat([
    ...[Buffer.from("S"), u16be(id), counted(topic), u8(slots.length), ...slots.map(i32be)],
    ...[u16be(0), u16be(multiplier), u8(precision), ...[...topic.split("|").slice(1), "NAME"].map(counted)],
  ]);
export const HSM_UNCHANGED = -(2 ** 31);

/** A level is [price, amount, orders, slot]; what is undefined is not sent. */
export function tbtMessage(ticker, sequence, isSnapshot, bids, asks) {
  const level = (values) =>
    Object.fromEntries(
      values.map((value, at) => [at + 1, value === undefined ? undefined : { 1: value || undefined }]),
    );
  const feed = { 5: { 3: asks.map(level), 4: bids.map(level) }, 9: sequence, 11: ticker };
  return proto({ 1: 6, 2: { 1: ticker, 2: feed }, 3: isSnapshot ? 1 : undefined });
}

export const nubraFrame = (type, fields) =>
  proto({ 1: "key", 2: { 1: `type.googleapis.com/protos.zanskarsecurities.nubrafrontend.${type}`, 2: proto(fields) } });

export function nubraBook(fields, bids, asks) {
  const levels = (side) => side.map(([price, amount, orders]) => ({ 1: price, 2: amount, 3: orders }));
  return nubraFrame("BatchWebSocketOrderbookMessage", { 2: { ...fields, 3: levels(bids), 4: levels(asks) } });
}

/** Levels are [price, amount] as decimal text, padded to the pair's precisions. */
export function krakenBook(type, symbol, bids, asks, whole = { bids, asks }) {
  const checksum = crc32(
    [...whole.asks, ...whole.bids]
      .flat()
      .map((text) => text.replace(".", "").replace(/^0+/, ""))
      .join(""),
  );
  const levels = (side) => side.map(([price, amount]) => `{"price":${price},"qty":${amount}}`);
  return `{"channel":"book","type":"${type}","data":[{"symbol":"${symbol}","bids":[${levels(bids)}],"asks":[${levels(asks)}],"checksum":${checksum}}]}`;
}
