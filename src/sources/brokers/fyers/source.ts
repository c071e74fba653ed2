import { Detail } from "../../../market/demand.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, Session, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { booksInMode, brokerList } from "../india/source.js";
import { BASE_LEVELS, HsmDecoder } from "./hsm-decoder.js";
import { DATA, loginFrame, PING, SUBSCRIBE, topicsFrame, UNSUBSCRIBE } from "./hsm-frames.js";
import { type FyersInstrument, readFyersInstruments } from "./instruments.js";
import { DEEP_LEVELS, TbtDecoder } from "./tbt-decoder.js";

type Options = UpstreamOptions<"accessToken">;

const LISTS = ["NSE_CM", "NSE_FO", "BSE_CM", "BSE_FO", "NSE_CD", "MCX_COM"];

/** The token is `APPID:JWT`, and the 5-level socket's key is inside the JWT. */
function loginOf(options: Options): { accessToken: string; hsmKey: string; secrets: string[] } {
  const { accessToken } = options.credentials();
  const jwt = accessToken.slice(accessToken.indexOf(":") + 1);
  const [, hsmKey] = /"hsm_key" *: *"([^"]+)"/.exec(Buffer.from(jwt.split(".")[1] ?? "", "base64url").toString()) ?? [];
  if (!hsmKey) throw new Error("The Fyers access token must be APPID:JWT, with an hsm_key in the JWT.");
  return { accessToken, hsmKey, secrets: [accessToken, jwt, hsmKey] };
}

function quoteSession(options: Options): Session<FyersInstrument> {
  const { hsmKey, secrets } = loginOf(options);
  const decoder = new HsmDecoder();
  return {
    url: redirect("wss://socket.fyers.in/hsm/v1-5/prod", options.upstream),
    secrets,
    greeting: loginFrame(hsmKey),
    awaitsLogin: true,
    heartbeat: { message: PING, everyMs: 10_000 },
    request(action, kind, instruments) {
      const topics = instruments.map(({ topic }) => `${kind}|${topic}`);
      decoder.forget(new Set(topics));
      return topicsFrame(action === "subscribe" ? SUBSCRIBE : UNSUBSCRIBE, topics);
    },
    decode: (frame, context) => decoder.decode(frame, context),
    // Quotes are sent as changes too, and only a new connection gets a snapshot of every topic.
    lost: (context) =>
      context.disconnected({ reason: "a frame of changes was unreadable", staleReason: "bad_message" }),
  };
}

function depthSession(options: Options): Session<FyersInstrument> {
  const { accessToken, secrets } = loginOf(options);
  const decoder = new TbtDecoder();
  return {
    url: redirect("wss://rtsocket-api.fyers.in/versova", options.upstream),
    headers: { Authorization: accessToken },
    secrets,
    heartbeat: { message: "ping", everyMs: 10_000 },
    request(action, mode, instruments) {
      const isWanted = action === "subscribe";
      for (const { ticker, topic } of instruments) {
        decoder.books.delete(ticker);
        if (isWanted) decoder.keys.set(ticker, topic);
        else decoder.keys.delete(ticker);
      }
      const request = {
        type: 1,
        data: { subs: isWanted ? 1 : -1, symbols: instruments.map(({ ticker }) => ticker), mode, channel: "1" },
      };
      // Nothing flows until the channel is resumed.
      const resume = { type: 2, data: { resumeChannels: ["1"], pauseChannels: [] } };
      return (isWanted ? [request, resume] : [request]).map((message) => JSON.stringify(message));
    },
    decode: (frame, context) => decoder.decode(frame, context),
    decodeText: (text, context) => text === "pong" || context.malformed(`a message from Fyers: ${text}`),
    lost(context) {
      decoder.books.clear();
      context.resync("depth");
    },
  };
}

const DEPTHS = { offered: [BASE_LEVELS, DEEP_LEVELS], usual: DEEP_LEVELS };

function fyersSpec(options: Options, environment: Environment): UpstreamSpec<FyersInstrument> {
  const endpoints: EndpointSpec<FyersInstrument>[] = [
    {
      depth: BASE_LEVELS,
      // An API key may hold 5,000 topics, and a book takes two.
      instrumentsPerConnection: 2500,
      maxConnections: 1,
      instrumentsPerRequest: 1000,
      holdsData: (frame) => frame[2] === DATA,
      modes: ({ kind }, detail) => (kind === "index" ? ["if"] : detail === Detail.book ? ["sf", "dp"] : ["sf"]),
      confirmationKind: booksInMode("dp"),
      session: () => quoteSession(options),
    },
  ];
  if ((options.depth ?? DEPTHS.usual) === DEEP_LEVELS) {
    endpoints.push({
      depth: DEEP_LEVELS,
      instrumentsPerConnection: 5,
      maxConnections: 3,
      instrumentsPerRequest: 5,
      holdsData: (_, isBinary) => isBinary,
      modes: ({ symbol }) => (/^(NSE|NFO):/.test(symbol) ? ["depth"] : []),
      confirmationKind: booksInMode("depth"),
      session: () => depthSession(options),
    });
  }
  const parts = Object.fromEntries(
    LISTS.map((name) => [`fyers-${name}.csv`, () => ({ url: `https://public.fyers.in/sym_details/${name}.csv` })]),
  );
  const list = brokerList({ parts, read: readFyersInstruments }, options, environment);
  const key = ({ topic }: FyersInstrument) => topic;
  // A token that has no `hsm_key` is rejected at start-up.
  const checkCredentials = () => void loginOf(options);
  return { endpoints, maxConnections: 4, key, list, checkCredentials };
}

export const fyers = describeUpstream({
  name: "fyers",
  summary: "Fyers' API, 5 or 50 levels",
  secrets: ["accessToken"],
  depths: DEPTHS,
  downloadsList: true,
  spec: fyersSpec,
});
