import { chunksOf } from "../../formats/large-json.js";
import { parseLargeFrame } from "../../formats/values.js";
import { messageOf } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import { type Cancel, every } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import { atOnce, type Work, WorkQueue } from "../../runtime/work.js";
import type { Fault } from "../fault.js";
import { ReconnectingSocket, type SocketOptions } from "../reconnecting-socket.js";
import { catalogOf, type ListLoader, type LoaderContext, type LoadResult } from "./loader.js";

const ANSWER_MS = 10_000;
/** The list's share of the attempts to connect, so that requests for unknown symbols cannot use them all up. */
const LIST_SHARE = 1 / 3;

/**
 * Loads a list that a venue sends in answer to a greeting. It opens a socket of its own only while the source has none,
 * and that socket tries again by itself until the list has come.
 */
export class SocketLoader<I extends Instrument, Message> implements ListLoader<I> {
  readonly parts = [{ name: "the list", load: () => this.load() }];
  readonly spacing = { firstMs: 10_000, maxMs: 10 * 60_000 };
  /** The latest list that was believed. */
  catalog = new Catalog<I>();
  private context: LoaderContext<I> | undefined;
  private socket: ReconnectingSocket<SocketOptions> | undefined;
  private cancelTimeout: Cancel = () => {};
  private endLoad = () => {};
  /** Set while the latest list is not believed. It is then asked for on a new socket, which may reach another server. */
  private isInDoubt = false;

  constructor(
    private readonly options: SocketOptions,
    /** Reads the instruments from a frame. Undefined for a frame that is not the list. */
    private readonly read: (frame: Message) => Iterable<I> | undefined,
    private readonly environment: Environment,
  ) {}

  get fault(): Fault | undefined {
    // A socket without options is only waiting for its first attempt, which is not a fault.
    return this.socket?.options && this.socket.fault;
  }

  start(context: LoaderContext<I>): void {
    this.context = context;
  }

  stop(): void {
    this.cancelTimeout();
    this.socket?.close();
    this.socket = undefined;
    this.endLoad();
  }

  /** Takes the whole list, from whichever socket brought it. */
  *replace(instruments: Iterable<I>): Work {
    const catalog = yield* catalogOf(instruments);
    const held = this.catalog;
    // The new list must be in place already, as the directory resubscribes by it.
    this.catalog = catalog;
    this.stop();
    this.isInDoubt = this.context?.received({ catalog, fetchedAt: this.environment.clock.now() }) === false;
    if (this.isInDoubt) this.catalog = held;
  }

  /** Ends with the socket's first attempt, so that the server starts even if the venue cannot be reached. */
  private async load(): Promise<LoadResult<I>> {
    const { context, environment } = this;
    if (!context || this.socket || (!this.isInDoubt && context.askOpenSocket())) return {};
    const handler = {
      options: () => this.options,
      opened: () => {
        this.cancelTimeout = every(environment.clock, ANSWER_MS, () => {
          if (!this.socket?.isDownloading) this.socket?.fail({ reason: "it does not list its instruments" });
        });
      },
      frame: (frame: Buffer) => atOnce(this.receive(frame, new WorkQueue(environment.clock))),
      queuedText: (frame: Buffer, queue: WorkQueue) => this.receive(frame, queue),
      dropped: () => {
        this.cancelTimeout();
        this.endLoad();
      },
    };
    this.socket = new ReconnectingSocket(handler, { attempts: context.attempts, share: LIST_SHARE }, environment);
    return new Promise((resolve) => {
      this.endLoad = () => resolve({});
      this.socket?.connect();
    });
  }

  private *receive(frame: Buffer, queue: WorkQueue): Work {
    try {
      const instruments = this.read(yield* parseLargeFrame<Message>(queue, chunksOf(frame), "exact"));
      if (instruments) yield* this.replace(instruments);
    } catch (error) {
      this.socket?.fail({ reason: `its list of instruments is unreadable: ${messageOf(error)}` });
    }
  }
}
