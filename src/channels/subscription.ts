import type { Audience, Backlog, Channel, Format } from "./channel.js";
import type { Subscriber } from "./subscriber.js";

/** One subscriber's place in one channel. */
export class Subscription<Update> {
  private readonly audience: Audience<Update>;
  /** What must be sent before the channel's shared updates fit again. */
  private owed: "snapshot" | Backlog<Update> | undefined = "snapshot";

  constructor(
    readonly name: string,
    readonly subscriber: Subscriber,
    private readonly channel: Channel<Update>,
    format: Format<Update>,
  ) {
    this.audience = channel.join(this, format);
  }

  deliver(frame: Uint8Array, update: Update): void {
    if (this.owed === undefined) {
      if (!this.subscriber.blocked) {
        this.subscriber.send(frame);
        return;
      }
      this.owed = this.channel.backlog(update);
      this.subscriber.owe(this);
    }
    if (this.owed !== "snapshot") this.owed.add(update);
  }

  catchUp(): void {
    const { owed, audience } = this;
    this.owed = undefined;
    if (owed === "snapshot") {
      audience.snapshot ??= audience.format.encode(this.channel.snapshot());
      this.subscriber.send(audience.snapshot);
    } else if (owed) {
      this.subscriber.send(audience.format.encode(owed.merged()));
    }
  }

  end(): void {
    this.channel.leave(this, this.audience);
  }
}
