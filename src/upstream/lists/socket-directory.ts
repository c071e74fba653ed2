import { type Fields, parseFrame } from "../../formats/values.js";
import { messageOf } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { type Instrument, symbolFault } from "../../market/instruments/instrument.js";
import { type Cancel, elapsedMs } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import { type Fault, ReconnectingSocket, type SocketOptions } from "../reconnecting-socket.js";
import type { Directory, DirectoryOwner, ListReport } from "./directory.js";

const REFRESH_MS = 3_600_000;
const SOONEST_REFRESH_MS = 10_000;
const ANSWER_MS = 10_000;
/** The list's share of the attempts to connect, so that requests for unknown symbols cannot use them all up. */
const LIST_SHARE = 1 / 3;

/**
 * Instruments that a venue lists in answer to a greeting. It opens a socket of its own only while the source has none.
 * The server starts even if the venue cannot be reached.
 */
export class SocketDirectory<I extends Instrument> implements Directory<I> {
  catalog = new Catalog<I>();
  report: ListReport = { rows: 0, skipped: 0, failedParts: [] };
  private link: ReconnectingSocket<SocketOptions> | undefined;
  private owner: DirectoryOwner | undefined;
  private cancel: Cancel = () => {};
  private finishStart = () => {};
  /**
   * When the list was last refreshed, in elapsed milliseconds. Infinity while this class's own socket is fetching it.
   */
  private answeredAt = Infinity;

  constructor(
    private readonly socketOptions: SocketOptions,
    /** Reads the instruments from a frame. Undefined for a frame that is not the list. */
    private readonly read: (frame: Fields) => I[] | undefined,
    private readonly environment: Environment,
  ) {}

  get isOpenEnded(): boolean {
    return this.catalog.size === 0;
  }

  get fault(): Fault | undefined {
    // A link with no endpoint is only waiting for its first attempt, which is not a fault.
    return this.link?.socketOptions && this.link.fault;
  }

  start(owner: DirectoryOwner): Promise<void> {
    this.owner = owner;
    return new Promise((resolve) => {
      this.finishStart = resolve;
      this.ask();
    });
  }

  stop(): void {
    this.cancel();
    this.closeLink();
  }

  /** Takes the whole list, from whichever socket brought it. */
  replace(instruments: I[]): void {
    this.catalog = new Catalog(instruments.filter(({ symbol }) => !symbolFault(symbol)));
    const [rows, fetchedAt] = [instruments.length, this.environment.clock.now()];
    this.report = { rows, skipped: rows - this.catalog.size, fetchedAt, failedParts: [] };
    this.scheduleRefresh();
    this.finishStart();
    this.owner?.changed();
  }

  /** A client asked for an unknown symbol. The venue may have listed it lately, so the list is refreshed. */
  missed(): void {
    if (elapsedMs(this.environment.clock) - this.answeredAt >= SOONEST_REFRESH_MS) this.ask();
  }

  private ask(): void {
    if (!this.owner) return;
    if (this.owner.askOpenSocket()) {
      this.scheduleRefresh();
      return;
    }
    this.cancel();
    this.answeredAt = Infinity;
    const handler = {
      socketOptions: () => this.socketOptions,
      opened: () => this.wait(ANSWER_MS, () => this.link?.fail({ reason: "it does not list its instruments" })),
      frame: (frame: Buffer) => this.receive(frame),
      dropped: () => {
        this.cancel();
        this.finishStart();
      },
    };
    this.link = new ReconnectingSocket(handler, { attempts: this.owner.attempts, share: LIST_SHARE }, this.environment);
    this.link.connect();
  }

  private receive(frame: Buffer): void {
    let instruments: I[] | undefined;
    try {
      instruments = this.read(parseFrame(frame.toString()));
    } catch (error) {
      this.link?.fail({ reason: `its list of instruments is unreadable: ${messageOf(error)}` });
    }
    if (instruments) this.replace(instruments);
  }

  private scheduleRefresh(): void {
    this.closeLink();
    this.answeredAt = elapsedMs(this.environment.clock);
    this.wait(REFRESH_MS, () => this.ask());
  }

  private closeLink(): void {
    this.link?.close();
    this.link = undefined;
  }

  private wait(ms: number, then: () => void): void {
    this.cancel();
    this.cancel = this.environment.clock.after(ms, then);
  }
}
