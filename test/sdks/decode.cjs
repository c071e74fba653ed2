// Decodes frames with a broker's own SDK: hex frames in as JSON on standard input, the SDK's ticks out.
// The SDKs default to real hosts, so they get stand-ins for their network modules, and no socket can open.
const { EventEmitter } = require("node:events");
const Module = require("node:module");
const { tmpdir } = require("node:os");

require("node:net").Socket.prototype.connect = () => {
  throw new Error("An SDK tried to open a connection.");
};

// Fyers' SDK shifts its times by the difference between the local zone and India's.
process.env.TZ = "Asia/Kolkata";

let socket;
class FakeSocket extends EventEmitter {
  static OPEN = 1;
  readyState = 1;
  constructor() {
    super();
    socket = this;
  }
  send() {}
  close() {}
  fire(name, data) {
    this[`on${name}`]?.({ data });
    this.emit(name, data);
  }
}

const { sdk, frames: hex, tokens } = JSON.parse(require("node:fs").readFileSync(0, "utf8"));
const frames = hex.map((text) => Buffer.from(text, "hex"));
const answer = async () => ({ data: { s: "ok", validSymbol: tokens, invalidSymbol: [] } });
const axios = Object.assign(() => answer(), {
  post: answer,
  request: answer,
  create: () => axios,
  interceptors: { request: { use() {} }, response: { use() {} } },
  defaults: { headers: { post: {}, put: {} } },
});
axios.default = axios;
const load = Module._load;
Module._load = (name, ...rest) => (name === "ws" ? FakeSocket : name === "axios" ? axios : load(name, ...rest));
console.log = console.error = () => {};

const turn = () => new Promise((resolve) => setTimeout(resolve, 0));
const copy = (value) => JSON.parse(JSON.stringify(value));

/** Each gives, for every frame, the ticks that it caused. */
const DECODERS = {
  async kite() {
    const ticker = new (require("kiteconnect").KiteTicker)({
      api_key: "k",
      access_token: "t",
      root: "ws://127.0.0.1:1/",
    });
    return frames.map((frame) => ticker.parseBinary(new Uint8Array(frame).buffer));
  },
  async angel() {
    require("smartapi-javascript/config/constant").CONSTANTS.websocketURL = "ws://127.0.0.1:1/";
    const feed = new (require("smartapi-javascript/lib/websocket2.0.js"))({
      clientcode: "c",
      jwttoken: "j",
      apikey: "a",
      feedtype: "f",
    });
    const ticks = [];
    feed.on("tick", (tick) => ticks.push([tick]));
    feed.connect();
    for (const frame of frames) socket.fire("message", frame);
    return ticks;
  },
  async tbt() {
    const { SocketMessage } = require("fyers-api-v3/tbtsocket/msg.js");
    const store = new (require("fyers-api-v3/tbtsocket/models.js").DataStore)();
    return frames.map((frame) => {
      const ticks = [];
      store.updateDepth(SocketMessage.decode(frame), (symbol, depth) => ticks.push({ symbol, ...copy(depth) }), false);
      return ticks;
    });
  },
  /** The first frame is the reply to the login. */
  async hsm() {
    require("fyers-api-v3/config/config.js").Config.HSM_SOCKET = "ws://127.0.0.1:1/";
    const parts = [{ alg: "HS256", typ: "JWT" }, { hsm_key: "key", exp: 4e9 }, "unsigned"];
    const jwt = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
    const feed = require("fyers-api-v3/HSM/datasocket.min.js").getInstance(`APP:${jwt}`, tmpdir(), false);
    let ticks = [];
    feed.on("message", (tick) => tick.symbol && ticks.push(copy(tick)));
    feed.on("error", () => {});
    feed.connect();
    socket.fire("open");
    socket.fire("message", new Uint8Array(frames[0]).buffer);
    feed.mode(feed.FullMode, 1);
    for (const isDepth of [false, true]) await feed.subscribe(Object.keys(tokens), isDepth, 1);
    await new Promise((resolve) => setTimeout(resolve, 100));
    const all = [];
    for (const frame of frames.slice(1)) {
      ticks = [];
      socket.fire("message", new Uint8Array(frame).buffer);
      await turn();
      all.push(ticks);
    }
    return all;
  },
};

DECODERS[sdk]().then((ticks) => process.stdout.write(JSON.stringify(ticks), () => process.exit()));
