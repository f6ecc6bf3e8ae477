import Pipe from 'bare-pipe'
import sodium from 'sodium-native'
import { jsonLines } from './json-lines.js'

export { default as fs } from 'bare-fs'
export { default as process } from 'bare-process'

export function sha512(text) {
  const digest = Buffer.alloc(sodium.crypto_hash_sha512_BYTES)
  sodium.crypto_hash_sha512(digest, Buffer.from(text))
  return digest.toString('base64')
}

export function linkToLab(received) {
  return jsonLines(
    new Pipe(3).on('end', () => Bare.exit()),
    received
  )
}
