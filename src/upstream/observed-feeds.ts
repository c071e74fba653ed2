import type { Feed } from "../market/feed.js";
import type { Key } from "./upstream-spec.js";

/** A connection's feeds under `depthcast check`, which asks whether the decoder found an instrument in a frame. */
export class ObservedFeeds extends Map<Key, Feed> {
  wasFound = false;

  override get(key: Key): Feed | undefined {
    const feed = super.get(key);
    if (feed) this.wasFound = true;
    return feed;
  }
}
