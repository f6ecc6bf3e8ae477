// What a peer needs of Node. runtime.bare.js has the same for Bare.
import { createHash } from 'node:crypto'

export { default as fs } from 'node:fs'
export { default as process } from 'node:process'

export const sha512 = (text) => createHash('sha512').update(text).digest('base64')

/** Gives what sends the lab a message. The process ends with the link. */
export function linkToLab(received) {
  process.on('message', received).on('disconnect', () => process.exit())
  return (message) => process.connected && process.send(message)
}
