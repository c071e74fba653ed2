import { StringDecoder } from "node:string_decoder";
import { nextTurn } from "../../runtime/work.js";
import { utf16Of } from "../encoding.js";
import type { ByteFile, Piece } from "./byte-file.js";
import { OtherFormatError } from "./csv-error.js";

/** Small enough that parsing and using one piece takes a millisecond or two. */
const PIECE_BYTES = 32 * 1024;

const OTHER_FORMATS: [magic: string, cause: string][] = [
  ["504b0304", "this is a zip archive or an Excel workbook. Unpack it, or save it as CSV"],
  ["d0cf11e0", "this is an Excel workbook. Save it as CSV"],
  ["28b52ffd", "this is packed with zstd. Unpack it, or use gzip"],
  ["fd377a58", "this is packed with xz. Unpack it, or use gzip"],
  ["425a68", "this is packed with bzip2. Unpack it, or use gzip"],
  ["377abcaf", "this is a 7z archive. Unpack it"],
  ["50415231", "this is a Parquet file. Save it as CSV"],
];

/** The file's text in small pieces, with every line end as LF. The event loop turns between pieces. */
export async function* readText(file: ByteFile): AsyncGenerator<Piece<string>> {
  let decode: ((bytes: Buffer) => string) | undefined;
  let afterCarriageReturn = false;
  let from = 0;
  for await (const { content: bytes, offset } of prefetched(file.pieces())) {
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      await nextTurn();
      const end = Math.min(at + PIECE_BYTES, bytes.length);
      decode ??= decoderFor(bytes, file.path);
      let text = decode(bytes.subarray(at, end));
      if (afterCarriageReturn && text[0] === "\n") text = text.slice(1);
      afterCarriageReturn = text.endsWith("\r");
      yield {
        content: text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text,
        offset: from + ((offset - from) * end) / bytes.length,
      };
    }
    from = offset;
  }
}

/** Lets the next block be read and unpacked on another thread while this one is parsed. */
async function* prefetched<Item>(items: AsyncGenerator<Item>): AsyncGenerator<Item> {
  try {
    for (let next = await items.next(); !next.done; ) {
      const following = items.next();
      following.catch(() => {}); // A failure is thrown by the `await` below.
      yield next.value;
      next = await following;
    }
  } finally {
    await items.return(undefined);
  }
}

function decoderFor(start: Buffer, path: string): (bytes: Buffer) => string {
  const magic = start.toString("hex", 0, 4);
  const other = OTHER_FORMATS.find(([known]) => magic.startsWith(known));
  if (other) throw new OtherFormatError(path, undefined, other[1]);
  if (start.toString("latin1", 257, 262) === "ustar" && start.subarray(0, 257).includes(0))
    throw new OtherFormatError(path, undefined, "this is a tar archive. Unpack it");
  const utf16 = utf16Of(start);
  if (utf16) {
    const decoder = new TextDecoder(utf16);
    return (bytes) => decoder.decode(bytes, { stream: true });
  }
  const decoder = new StringDecoder("utf8");
  let markLength = magic.startsWith("efbbbf") ? 3 : 0;
  return (bytes) => {
    const text = decoder.write(bytes.subarray(markLength));
    markLength = 0;
    return text;
  };
}

/** Copies a field for keeping. The field itself is a slice, which would hold its whole piece of the file in memory. */
export const detached = (field: string): string => [field.slice(0, 1), field.slice(1)].join("");
