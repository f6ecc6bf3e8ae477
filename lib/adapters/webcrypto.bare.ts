// What Yjs gets for 'lib0/webcrypto' on Bare. It needs only random numbers, and bare-crypto is 25 MB.
//
// Bare resolves the targets in bare-imports.json from the package that asks, so that file names this
// one twice: as an installed Cero exports it, and as it lies in a clone. Where Cero is installed
// under another name, neither is found and the app needs bare-crypto.
import { randomBytes } from '../base/crypto.js'

export function getRandomValues<View extends ArrayBufferView>(view: View): View {
  new Uint8Array(view.buffer, view.byteOffset, view.byteLength).set(randomBytes(view.byteLength))
  return view
}
