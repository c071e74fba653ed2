import type { Environment } from "../../runtime/environment.js";
import type { Source } from "./source.js";

/** A setting of a source. The option `cacheDir` is `--cache-dir`, `DEPTHCAST_CACHE_DIR` and `cache_dir` in a file. */
export interface SourceOption<Value> {
  /** Names the value in help; a switch has none. In a configuration file, `file`, `files` and `folder` mark paths. */
  value?: string;
  help: string;
  /** Throws an Error that says what to give instead. Without it, the value is the text. */
  parse?(text: string): Value;
  /** Another program's variable that also sets it, as the option's own would. */
  variable?: string;
  default?: Value;
  /** Shown in help in place of the default. */
  defaultText?: string;
}

/** The values that `--depth` may have for a source. */
export interface Depths {
  /** Absent if any number is passed on to the upstream. */
  offered?: readonly number[];
  usual: number;
}

/** The settings that every source gets in addition to its own options. */
export interface Given<Secret extends string> {
  /** The depth that the user chose, if any. */
  depth?: number;
  /** Reads the secrets afresh. Throws if one is not set. */
  credentials(): Record<Secret, string>;
  /** Reads another program's variable, from the environment or `.env`. */
  variable(name: string): string | undefined;
}

/** All that the command line knows of a source. Its help, its checks and `depthcast sources` come from this. */
export interface SourceDescription<Options = object, Secret extends string = string> {
  /** The value of `--source`. */
  name: string;
  /** The prefix of the one venue that it serves, if it is such a source. */
  venue?: string | undefined;
  /** A few words on what it serves. */
  summary: string;
  /** The secret `accessToken` of the source `dhan` is read from `DHAN_ACCESS_TOKEN`. */
  secrets?: readonly Secret[];
  /** Sources that share an option must describe it alike. */
  options?: { [Name in keyof Options]-?: SourceOption<Options[Name]> };
  /** Only for a source with a choice of depth. */
  depths?: Depths;
  create(settings: Options & Given<Secret>, environment: Environment): Source;
}
