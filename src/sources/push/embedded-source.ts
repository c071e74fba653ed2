import type { CustomSource } from "../../api.js";
import type { SourceHost } from "../../market/source.js";
import type { SourceEnvironment } from "../environment.js";
import { PushSource } from "./push-source.js";

/** A source of the host program's own. It pushes without a socket, through the same checks. */
export class EmbeddedSource extends PushSource {
  override readonly name: string;
  override readonly isOpenToNetwork = false;

  constructor(
    private readonly custom: CustomSource,
    environment: SourceEnvironment,
  ) {
    super(environment);
    this.name = custom.name;
  }

  override async start(host: SourceHost): Promise<void> {
    super.start(host);
    await this.custom.start({
      publish: (message) => void this.publish(message, this),
      markStale: (symbol) => this.interrupt(this, symbol),
    });
  }

  override async stop(): Promise<void> {
    await this.custom.stop?.();
    super.stop();
  }
}
