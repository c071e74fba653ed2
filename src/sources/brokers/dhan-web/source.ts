import { createHash, randomInt } from "node:crypto";
import { Detail } from "../../../market/demand.js";
import { DAY_SECONDS } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, Session, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { DHAN_LIST } from "../dhan/instruments.js";
import { BASE_LEVELS } from "../dhan/packets.js";
import { type DhanInstrument, dhanKeyOf } from "../dhan/segments.js";
import { booksInMode, brokerList } from "../india/source.js";
import { decodeWebFrame, EPOCH, HEADER, HEARTBEAT } from "./decoder.js";

type Options = UpstreamOptions<"clientId" | "accessToken">;

const BROKER_CODE = "DHN1804";
const HANDSHAKE = 41;
const CODES: Record<string, { subscribe: number; unsubscribe: number }> = {
  quote: { subscribe: 12, unsubscribe: 13 },
  index: { subscribe: 24, unsubscribe: 13 },
  depth: { subscribe: 23, unsubscribe: 25 },
};

function padded(value: string, bytes: number): Buffer {
  if (value.length > bytes) throw new Error("the client id or token is longer than the web feed takes");
  return Buffer.from(value.padEnd(bytes, "\0"), "latin1");
}

function session({ credentials, upstream }: Options, nowMs: number): Session<DhanInstrument> {
  const { clientId, accessToken } = credentials();
  // Each connection acts as a browser tab, whose number is appended to both the client id and the token.
  const tab = randomInt(100_000, 1_000_000);
  const client = clientId + tab;
  const message = (code: number, ...fields: Buffer[]) => {
    const login = [padded(`${client}-W-${BROKER_CODE}`, 30), padded(accessToken + tab, 50)];
    const bytes = Buffer.concat([Buffer.of(code, 0, 0), ...login, ...fields]);
    bytes.writeUInt16LE(bytes.length, 1);
    return bytes;
  };
  const today = Math.floor((nowMs / 1000 - EPOCH) / DAY_SECONDS) * DAY_SECONDS;
  const check = createHash("sha512").update(`${BROKER_CODE}-${client}-W-C-${today}`).digest("base64");
  return {
    url: redirect("wss://price-feed-web.dhan.co/", upstream),
    headers: { Origin: "https://web.dhan.co" },
    secrets: [accessToken, clientId],
    greeting: message(
      HANDSHAKE,
      padded(check, 500),
      padded(BROKER_CODE, 50),
      padded(client, 50),
      padded("W", 10),
      padded("C", 10),
    ),
    decode: decodeWebFrame,
    heartbeat: { message: message(HEARTBEAT), everyMs: 25_000 },
    request: (action, mode, [{ segment, securityId }]) =>
      message(
        CODES[mode][action],
        Buffer.of(segment.code, 255, 255, 255, 255, 1),
        padded("abc", 20),
        padded(String(securityId), 20),
      ),
  };
}

/** The unofficial feed of Dhan's browser apps. Its limits are unknown, so these are modest guesses. */
function dhanWebSpec(options: Options, environment: Environment): UpstreamSpec<DhanInstrument> {
  const endpoint: EndpointSpec<DhanInstrument> = {
    depth: BASE_LEVELS,
    instrumentsPerConnection: 1000,
    instrumentsPerRequest: 1,
    holdsData: (frame, isBinary) => isBinary && frame.length > HEADER,
    confirmationKind: booksInMode("depth"),
    modes({ segment }, detail) {
      if (segment.name === "IDX_I") return ["index"];
      return detail === Detail.book ? ["quote", "depth"] : ["quote"];
    },
    session: () => session(options, environment.clock.now()),
  };
  return {
    endpoints: [endpoint],
    maxConnections: 3,
    key: dhanKeyOf,
    list: brokerList(DHAN_LIST, options, environment),
  };
}

export const dhanWeb = describeUpstream({
  name: "dhan-web",
  summary: "the feed behind Dhan's web app, 5 levels",
  secrets: ["clientId", "accessToken"],
  downloadsList: true,
  spec: dhanWebSpec,
});
