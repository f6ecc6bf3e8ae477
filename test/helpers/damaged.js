import fc from 'fast-check'
import { concat, copy } from '../../dist/lib/base/bytes.js'

/** The largest numbers of each width, as compact-encoding writes them. */
const LARGE = [
  [0xfd, 0xff, 0xff],
  [0xfe, 0xff, 0xff, 0xff, 0xff],
  [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x1f, 0],
  [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]
].map((bytes) => Uint8Array.from(bytes))

/** For fuzzing: `sample` with bytes changed, put in or cut off, and plain noise. */
export function damaged(sample) {
  const position = fc.nat(sample.length - 1)
  const insert = fc.oneof(fc.constantFrom(...LARGE), fc.uint8Array({ maxLength: 3 }))
  const change = (changes) => {
    const bytes = copy(sample)
    for (const [at, value] of changes) bytes[at] = value
    return bytes
  }
  return fc.oneof(
    fc.array(fc.tuple(position, fc.nat(255)), { minLength: 1, maxLength: 3 }).map(change),
    fc
      .tuple(position, insert)
      .map(([at, bytes]) => concat([sample.subarray(0, at), bytes, sample.subarray(at + 1)])),
    position.map((at) => sample.subarray(0, at)),
    fc.uint8Array({ maxLength: 200, size: 'max' }).map((bytes) => copy(bytes))
  )
}
