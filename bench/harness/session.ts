import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { NotificationDecoder } from "../../src/client/protobuf.js";
import { Checker } from "./checker.js";
import { CONTENDERS, type Contender, type ContenderName, DEPTH, type Shape } from "./contenders.js";
import { LoadClient } from "./load-client.js";
import { quantile } from "./report.js";
import { now, until } from "./time.js";

export interface Load extends Shape {
  clients: number;
  channelsEach: number;
  /** Clients fall into this many groups by their channels. */
  groups: number;
  /** How many of the first clients check the promise; the rest must count as many messages as their group's first. */
  checked: number;
}

export interface Figures {
  cpuPerMessage: number;
  coreShare: number;
  messagesPerSecond: number;
  /** Of one message for each subscription and tick. */
  deliveredShare: number;
  p50: number;
  p99: number;
  memory: number;
  messageBytes: number;
  loadCoreShare: number;
}

/** One server with its clients. */
export class Session {
  readonly clients: LoadClient[] = [];
  readonly checkers = new Map<LoadClient, Checker>();
  private stopMarket = () => 0;

  private constructor(
    private readonly name: ContenderName,
    private readonly load: Load,
    readonly contender: Contender,
  ) {}

  static async run<T>(name: ContenderName, load: Load, use: (session: Session) => Promise<T>): Promise<T> {
    const session = new Session(name, load, await CONTENDERS[name](load));
    try {
      return await use(session);
    } finally {
      session.stopMarket();
      for (const client of session.clients) client.close();
      session.contender.close();
      await session.contender.server.stop();
    }
  }

  /** Connects the clients, `batch` at a time, and waits for their snapshots where the server sends any. */
  async connect(batch = 250): Promise<void> {
    const { clients, channelsEach } = this.load;
    const snapshots = this.name === "depthcast" || this.name === "limit" ? channelsEach : 0;
    while (this.clients.length < clients) {
      const added = Array.from({ length: Math.min(batch, clients - this.clients.length) }, () => this.addClient());
      await until("clients to connect", () => added.every((client) => client.isOpen && client.frames >= snapshots));
    }
  }

  async warmUp(ms: number): Promise<void> {
    this.stopMarket = this.contender.run();
    await sleep(ms);
  }

  /** The window is whole ticks, and its edges fall just before one, when the last has been delivered. */
  async measure(ms: number, clients = this.clients): Promise<Figures> {
    const { intervalMs, channelsEach } = this.load;
    const { server } = this.contender;
    const read = () => ({
      time: now(),
      cpu: server.cpu(),
      loadCpu: process.cpuUsage().user + process.cpuUsage().system,
      messages: clients.reduce((sum, client) => sum + client.messages, 0),
      bytes: clients.reduce((sum, client) => sum + client.bytes, 0),
    });
    const edge = (Math.floor(now() / intervalMs) + 1.92) * intervalMs;
    const ticks = Math.ceil(ms / intervalMs);
    const delays: number[] = [];
    const onRead = (stampedAt: number, readAt: number) =>
      void delays.push(readAt - Math.floor((stampedAt + 0.01) / intervalMs) * intervalMs);

    await sleep(edge - now());
    const before = read();
    for (const client of clients) client.onRead = onRead;
    await sleep(edge + ticks * intervalMs - now());
    const after = read();
    for (const client of clients) client.onRead = undefined;

    const [messages, cpu, elapsed] = [
      after.messages - before.messages,
      after.cpu - before.cpu,
      after.time - before.time,
    ];
    return {
      cpuPerMessage: cpu / messages,
      coreShare: cpu / 1000 / elapsed,
      messagesPerSecond: (messages * 1000) / elapsed,
      deliveredShare: messages / (ticks * clients.length * channelsEach),
      p50: quantile(delays, 0.5),
      p99: quantile(delays, 0.99),
      memory: server.memory(),
      messageBytes: Math.round((after.bytes - before.bytes) / messages),
      loadCoreShare: (after.loadCpu - before.loadCpu) / 1000 / elapsed,
    };
  }

  /** Stops the market. Fails unless the checked books are exact and none of `prompt` has missed a message. */
  async verify(prompt = this.clients): Promise<void> {
    const step = this.stopMarket();
    assert.ok(
      this.clients.every((client) => client.frames > 0),
      `${this.name} left a client with nothing`,
    );
    if (this.name !== "depthcast") return;
    await until("exact books", () => [...this.checkers.values()].every((checker) => checker.holds(step)));
    const counted = new Set(prompt);
    const isLevel = (client: LoadClient, index: number) =>
      !counted.has(client) || client.frames === this.clients[index % this.load.groups].frames;
    await until("every client to have its group's messages", () => this.clients.every(isLevel));
  }

  check(client: LoadClient): void {
    const checker = new Checker(DEPTH);
    this.checkers.set(client, checker);
    const decoder = this.load.protobuf ? new NotificationDecoder() : undefined;
    client.onFrame = (frame) => checker.check(decoder ? JSON.stringify(decoder.decode(frame)) : frame.toString());
  }

  addClient(): LoadClient {
    const { channels, channelsEach, groups, checked } = this.load;
    const first = Math.floor(((this.clients.length % groups) * channels) / groups);
    const wanted = Array.from({ length: channelsEach }, (_, index) => (first + index) % channels);
    const client = new LoadClient(this.contender.server.port, this.contender.greeting(wanted), (error) => {
      throw error;
    });
    if (this.clients.push(client) <= checked && this.name === "depthcast") this.check(client);
    return client;
  }
}

export const steadyRun = (name: ContenderName, load: Load, warmUpMs: number, ms: number): Promise<Figures> =>
  Session.run(name, load, async (session) => {
    await session.connect();
    await session.warmUp(warmUpMs);
    const figures = await session.measure(ms);
    await session.verify();
    return figures;
  });
