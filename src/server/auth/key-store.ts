import type { Clock } from "../../runtime/clock.js";
import { Authenticator } from "./authenticator.js";
import { readTokenKeys, secretKey } from "./jwt-key-parser.js";

export type Role = "reader" | "publisher";

export interface Secrets {
  apiKeys?: readonly string[];
  publishKeys?: readonly string[];
  /** Verifies tokens signed with HS256. */
  tokenSecret?: string;
}

export interface KeyStoreOptions extends Secrets {
  /** PEM public keys or a JWKS, which verify tokens. */
  tokenKeysFile?: string;
  /** For secrets that may change while the server runs. It takes the place of the fixed ones. */
  secrets?: { files: string[]; read(): Secrets };
}

/** Loads and validates the keys of both roles. All listeners share one store. */
export class KeyStore implements Record<Role, Authenticator> {
  readonly reader: Authenticator;
  readonly publisher: Authenticator;
  /** Call `load` when any of these files changes. */
  readonly files: string[];

  /** Throws as `load` does. */
  constructor(
    private readonly options: KeyStoreOptions,
    clock: Clock,
  ) {
    this.reader = new Authenticator("reading", clock);
    this.publisher = new Authenticator("publishing", clock);
    this.files = [...(options.secrets?.files ?? []), ...(options.tokenKeysFile ? [options.tokenKeysFile] : [])];
    this.load();
  }

  /** Reads all keys afresh. If any are invalid, it throws and changes nothing. */
  load(): void {
    const { secrets, tokenKeysFile } = this.options;
    const { apiKeys = [], publishKeys = [], tokenSecret } = secrets?.read() ?? this.options;
    if (apiKeys.some((key) => publishKeys.includes(key))) {
      throw new Error("A key is among both the API keys and the publish keys. Give publishers keys of their own.");
    }
    if (tokenSecret && [...apiKeys, ...publishKeys].includes(tokenSecret)) {
      throw new Error("The token secret is also a key, so whoever has that key could make tokens. Use another.");
    }
    const tokenKeys = [
      ...(tokenSecret === undefined ? [] : [secretKey(tokenSecret)]),
      ...(tokenKeysFile === undefined ? [] : readTokenKeys(tokenKeysFile)),
    ];
    const opensReading = !this.reader.isEmpty && apiKeys.length + tokenKeys.length === 0;
    if (opensReading || (!this.publisher.isEmpty && publishKeys.length === 0)) {
      throw new Error(`No key for ${opensReading ? "reading" : "publishing"} is left. To do without keys, restart.`);
    }
    this.reader.replace(apiKeys, tokenKeys);
    this.publisher.replace(publishKeys);
  }
}
