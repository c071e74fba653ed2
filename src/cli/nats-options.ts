import type { NatsOptions } from "../cluster/nats-link.js";
import { readOptionalSecret } from "./environment.js";
import type { NatsFlags } from "./flags.js";

export function natsOptions({ nats, natsSubject, natsStandby, natsCa, natsCert, natsKey }: NatsFlags): NatsOptions {
  if (!nats?.length) throw new Error("The nats source needs an address, as in --nats nats://127.0.0.1:4222.");
  const names = ["user", "password", "token", "creds", "nkey"];
  return {
    urls: nats,
    subject: natsSubject,
    standby: natsStandby,
    tls: { caFile: natsCa, certFile: natsCert, keyFile: natsKey },
    credentials: () =>
      Object.fromEntries(names.map((name) => [name, readOptionalSecret(`NATS_${name.toUpperCase()}`)])),
  };
}
