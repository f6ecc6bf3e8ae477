import { fromId } from '../../base/bytes.js'
import { hash, sign, verify, type KeyPair } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'

/** A sealed batch, the node that it is to become, and how much of the log and the ledger its author had. */
const content = e.struct({
  length: e.uint,
  basis: e.struct({ length: e.uint, digest: e.short }),
  controlLength: e.uint,
  epoch: e.key,
  sealed: e.bytes
})

/** Its writer is that of the peer which sends it. */
export const previewMessage = e.struct({ content, signature: e.signature })

export type PreviewContent = e.Of<typeof content>
export type PreviewMessage = e.Of<typeof previewMessage>

/** `space` is the discovery key. */
interface Place {
  space: Uint8Array
  writer: Uint8Array
}

const toSign = ({ space, writer }: Place, value: PreviewContent): Uint8Array =>
  hash('preview', space, writer, e.encode(content, value))

export function signPreview(place: Place, value: PreviewContent, device: KeyPair): PreviewMessage {
  return { content: value, signature: sign(toSign(place, value), device.secretKey) }
}

export function isSignedBy(place: Place, message: PreviewMessage, device: string): boolean {
  return verify(toSign(place, message.content), message.signature, fromId(device))
}
