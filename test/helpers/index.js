// For tests on Node and on Bare.
import fs from '#fs'

export const isBare = typeof Bare !== 'undefined'

export const { AbortController, AbortSignal } = isBare
  ? (await import('bare-abort-controller')).default
  : globalThis

/** A promise of a fresh directory, which is removed after the test's other teardowns. */
export function tmp(t) {
  return t.tmp()
}

/** Polls until `fn` gives something truthy, and returns that. `what` ends "waiting for …". */
export async function until(fn, what = String(fn), ms = 20_000) {
  const deadline = Date.now() + ms
  for (let pause = 1; ; pause = Math.min(2 * pause, 25)) {
    const value = await fn()
    if (value) return value
    if (Date.now() > deadline) throw new Error(`Gave up after ${ms} ms of waiting for ${what}`)
    await new Promise((resolve) => setTimeout(resolve, pause))
  }
}

/** The error that a promise rejects with or that a function throws. Success is a test failure. */
export async function failure(promiseOrFn) {
  try {
    await (typeof promiseOrFn === 'function' ? promiseOrFn() : promiseOrFn)
  } catch (error) {
    return error
  }
  throw new Error('Expected a failure, but the call succeeded')
}

/** The path of a data set kept beside the repository, or null where it is absent. */
export function sharedData(name) {
  const file = `../shared/data/${name}`
  return fs.existsSync(file) ? file : null
}
