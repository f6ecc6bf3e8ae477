// Files of one JSON value a line. They are written plainly, and read as editors and shells save them.
import b4a from 'b4a'
import fs from '#fs'
import { concat, EMPTY, equals, fromUtf8, toUtf8 } from '../base/bytes.js'
import { CeroError, isMissing } from '../base/errors.js'
import { LIMITS } from '../base/limits.js'

/** The largest row, if JSON escapes every byte of it. */
const LONGEST = 8 * LIMITS.operation
const [LF, CR] = [10, 13]

/** Says in which file and line something went wrong. */
export function atLine(error: unknown, file: string, line: number): unknown {
  if (!CeroError.isCeroError(error) || ['ABORT', 'CLOSED'].includes(error.code)) return error
  // The codec speaks of the values that a program passes.
  const message = error.message
    .replace(/a valid Date$/, 'a date such as 2024-01-31 or 2024-01-31T10:00:00Z')
    .replace(/must be a buffer/, 'must be Base64')
  return new CeroError(
    error.code,
    `${file}, line ${line}: ${message}`,
    { ...error.details, file, line },
    error
  )
}

/** Creates `path`, and fails if it is there. */
export async function writeNew(
  path: string,
  parts: AsyncIterable<Uint8Array> | Iterable<Uint8Array>
): Promise<void> {
  const file = await fs.promises.open(path, 'wx', 0o600)
  try {
    for await (const part of parts) {
      for (let at = 0; at < part.length;)
        at += (await file.write(part, at, part.length - at)).bytesWritten
    }
    await file.sync()
  } finally {
    await file.close()
  }
}

export const linesOf = (values: unknown[]): Uint8Array =>
  fromUtf8(values.map((value) => `${JSON.stringify(value)}\n`).join(''))

/** The file as UTF-8 with no byte order mark. Windows' shells and Notepad may write UTF-16. */
async function* utf8Of(path: string): AsyncGenerator<Uint8Array> {
  let order: 'none' | 'little' | 'big' | null = null
  let left = EMPTY
  for await (const read of fs.createReadStream(path) as AsyncIterable<Uint8Array>) {
    let chunk = concat([left, read])
    if (!order) {
      const [a, b] = chunk
      order =
        (a === 0xff && b === 0xfe) || b === 0
          ? 'little'
          : (a === 0xfe && b === 0xff) || a === 0
            ? 'big'
            : 'none'
    }
    if (order !== 'none') {
      let end = chunk.length - (chunk.length % 2)
      // Half of a surrogate pair waits for the other.
      if (chunk[end - (order === 'little' ? 1 : 2)] >> 2 === 0xd8 >> 2) end -= 2
      left = chunk.subarray(end)
      const units = chunk.subarray(0, end)
      chunk = fromUtf8(b4a.toString(order === 'big' ? b4a.swap16(units) : units, 'utf16le'))
    }
    yield chunk
  }
  yield left
}

async function* linesIn(path: string): AsyncGenerator<Uint8Array> {
  let [parts, size, last] = [[] as Uint8Array[], 0, 0]
  for await (const chunk of utf8Of(path)) {
    let start = 0
    for (let at = 0; at < chunk.length; last = chunk[at++]) {
      if (chunk[at] !== LF && chunk[at] !== CR) continue
      if (chunk[at] === CR || last !== CR) yield concat([...parts, chunk.subarray(start, at)])
      ;[parts, size, start] = [[], 0, at + 1]
    }
    parts.push(chunk.subarray(start))
    size += chunk.length - start
    if (size > LONGEST) break
  }
  yield concat(parts)
}

function textOf(bytes: Uint8Array): string {
  if (bytes.length > LONGEST)
    throw CeroError.LIMIT_EXCEEDED('The line is too long', { limit: 'operation', max: LONGEST })
  const text = toUtf8(bytes)
  if (text.includes('\ufffd') && !equals(fromUtf8(text), bytes))
    throw CeroError.INVALID_ARGUMENT('This is not UTF-8: save the file in that encoding')
  // This also takes byte order marks, which files that were joined have in the middle too.
  return text.trim()
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    // The parser's own message would quote the line, which may be private.
    throw CeroError.INVALID_ARGUMENT('This is not JSON, with one whole value on each line')
  }
}

/** What `check` makes of each value, with the number of its line. A file that is not there has none. */
export async function* readLines<T>(
  path: string,
  name: string,
  check: (value: unknown) => T | Promise<T>
): AsyncGenerator<{ value: T; line: number }> {
  let line = 0
  try {
    for await (const bytes of linesIn(path)) {
      line++
      const text = textOf(bytes)
      // Old editors end a file with Ctrl-Z.
      if (text !== '' && text !== '\x1a') yield { value: await check(parse(text)), line }
    }
  } catch (error) {
    if (line > 0 || !isMissing(error)) throw atLine(error, name, line)
  }
}

/** A file of one value on any number of lines. Undefined if it is not there. */
export async function readJson(path: string, name: string): Promise<unknown> {
  try {
    const parts = []
    for await (const part of utf8Of(path)) parts.push(part)
    return JSON.parse(textOf(concat(parts)))
  } catch (error) {
    if (isMissing(error)) return undefined
    if (!(error instanceof SyntaxError)) throw atLine(error, name, 1)
    throw CeroError.INVALID_ARGUMENT(`${name} is not JSON`, { file: name })
  }
}
