import test from 'brittle'

/**
 * Declares a case, which gets a new and empty lab. `fn` takes brittle's `t`, and what it passes to
 * `t.comment` is shown in the report. CI runs the `short` cases. After `seconds` the case fails.
 */
export function labTest(name, { short = false, seconds = 180 }, fn) {
  const { LAB_LIST, LAB_CASE } = process.env
  if (LAB_LIST) {
    console.log(JSON.stringify({ name, short, seconds }))
  } else if (!LAB_CASE) {
    throw new Error('This file needs a lab: run it with `npm run test:net -- NAME`')
  } else if (LAB_CASE === name) {
    // The processes on the hosts would keep this one alive. They end with the lab.
    test(name, { timeout: seconds * 1000 }, fn).then((passed) => process.exit(passed ? 0 : 1))
  }
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

/** The milliseconds that `fn` took. */
export async function timed(fn) {
  const started = Date.now()
  await fn()
  return Date.now() - started
}
