import type { CustomSource } from "../../api.js";
import type { SourceHost } from "../../market/contracts/source.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import type { Environment } from "../../runtime/environment.js";
import { type PushOptions, PushSource } from "./source.js";

/** A source that the embedding program supplies. It pushes without a socket, through the same checks. */
export class EmbeddedSource extends PushSource {
  override readonly name: string;
  /** Undefined, so that the server does not route network publishers to this source. */
  override readonly intake = undefined;

  constructor(
    private readonly custom: CustomSource,
    environment: Environment,
    options: PushOptions,
  ) {
    super(environment, options);
    this.name = custom.name;
  }

  override async start(host: SourceHost): Promise<void> {
    super.start(host);
    await this.custom.start({
      publish: (message) => void this.publish(message, this),
      markStale: (symbol) => this.markStale(symbol),
    });
  }

  override async stop(): Promise<void> {
    await this.custom.stop?.();
    super.stop();
  }

  private markStale(symbol: string | undefined): void {
    const { books } = this;
    if (!books) return;
    for (const pushed of symbol === undefined ? books.all() : [books.get(symbolKey(symbol))])
      pushed?.interrupt("upstream_stale");
    books.commit();
  }
}
