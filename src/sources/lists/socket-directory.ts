import { Catalog } from "../../market/catalog.js";
import { type Instrument, symbolFault } from "../../market/instrument.js";
import { messageOf } from "../../market/refusal.js";
import type { Cancel } from "../../runtime/clock.js";
import type { SourceEnvironment } from "../environment.js";
import { type Endpoint, type Fault, Link } from "../upstream/link.js";
import type { Directory } from "../upstream/pooled-source.js";
import { type Fields, parseFrame } from "../upstream/values.js";

const REFRESH_MS = 3_600_000;
const SOONEST_REFRESH_MS = 10_000;
const ANSWER_MS = 10_000;

/** Instruments that a venue lists in answer to a greeting. The server starts even if it cannot be reached. */
export class SocketDirectory<I extends Instrument> implements Directory<I> {
  catalog = new Catalog<I>();
  private readonly link: Link<Endpoint>;
  private cancel: Cancel = () => {};
  private settle = () => {};
  /** Infinity while it is being asked. */
  private answeredAt = Infinity;

  constructor(
    endpoint: Endpoint,
    /** Undefined for a frame that is not the list. */
    private readonly read: (frame: Fields) => I[] | undefined,
    private readonly environment: SourceEnvironment,
  ) {
    const handler = {
      endpoint: () => endpoint,
      opened: () => this.wait(ANSWER_MS, () => this.link.fail({ reason: "it does not list its instruments" })),
      frame: (frame: Buffer) => this.receive(frame),
      dropped: () => {
        this.cancel();
        this.settle();
      },
    };
    this.link = new Link(handler, environment);
  }

  get isOpenEnded(): boolean {
    return this.catalog.size === 0;
  }

  get fault(): Fault | undefined {
    return this.link.fault;
  }

  start(): Promise<void> {
    return new Promise((resolve) => {
      this.settle = resolve;
      this.ask();
    });
  }

  stop(): void {
    this.cancel();
    this.link.close();
  }

  /** It may have been listed since. */
  missed(): void {
    if (this.environment.clock.now() - this.answeredAt >= SOONEST_REFRESH_MS) this.ask();
  }

  private ask(): void {
    this.cancel();
    this.answeredAt = Infinity;
    this.link.connect();
  }

  private receive(frame: Buffer): void {
    try {
      const instruments = this.read(parseFrame(frame.toString()));
      if (!instruments) return;
      this.catalog = new Catalog(instruments.filter(({ symbol }) => !symbolFault(symbol)));
    } catch (error) {
      this.link.fail({ reason: `its list of instruments is unreadable: ${messageOf(error)}` });
      return;
    }
    this.link.close();
    this.answeredAt = this.environment.clock.now();
    this.wait(REFRESH_MS, () => this.ask());
    this.settle();
  }

  private wait(ms: number, then: () => void): void {
    this.cancel();
    this.cancel = this.environment.clock.after(ms, then);
  }
}
