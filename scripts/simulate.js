// Plays random histories on real peers, and prints the seed and the steps of each that fails.
import { parseArgs } from 'node:util'
import {
  chattyHistoryOf,
  historyOf,
  longHistoryOf,
  withPeople
} from '../test/simulation/history.js'
import { simulate, useSmallVolumes } from '../test/simulation/index.js'
import { useShortWaits } from '../test/simulation/people.js'

const USAGE = `Usage: npm run simulate -- [--seed N] [--count N] [--lanes N] [--closings | --volumes] [--people]

  --seed   of the first history; each further one takes the next number (random)
  --count  how many histories (500)
  --lanes  how many run at once (3)
  --closings longer histories, in volumes of about 20 writes
  --volumes  the same with lost voters, early takeovers and compactions
  --people   with open invites, and a child room that extends the room`

const { seed, count, lanes, closings, volumes, people } = readArguments()
if (people) useShortWaits()
if (volumes || closings) useSmallVolumes(volumes === true)
const total = { started: 0, passed: 0, failed: [] }

function summaryOf(world) {
  const counts = {
    steps: world.trace.length,
    devices: world.devices.length,
    lost: world.lost.length,
    closings: world.closings,
    takeovers: world.takeovers,
    compactions: world.deleted.length,
    rejected: world.rejected.size,
    revived: world.revived.size,
    reinstated: world.reinstated.size,
    stranded: world.stranded,
    embargoed: world.embargoed,
    closed: world.closed
  }
  const parts = Object.entries(counts).map(([name, count]) => `${count} ${name}`)
  parts.push(`at most ${world.slowest.seconds} s for ${world.slowest.type}`)
  return [...parts, ...Array.from(new Set(world.opened), (why) => `opened: ${why}`)].join(', ')
}

async function lane() {
  while (total.started < count) {
    const next = seed + total.started++
    try {
      const history = (volumes ? longHistoryOf : closings ? chattyHistoryOf : historyOf)(next)
      const world = await simulate(next, people ? withPeople(next, history) : history)
      total.passed++
      console.log(`ok ${next}: ${summaryOf(world)}`)
    } catch (error) {
      total.failed.push(next)
      console.log(`FAILED ${error.message}`)
    }
  }
}

await Promise.all(Array.from({ length: lanes }, lane))
console.log(`${total.passed} passed, ${total.failed.length} failed`)
for (const failed of total.failed)
  console.log(
    `npm run simulate -- --seed ${failed} --count 1${closings ? ' --closings' : ''}${volumes ? ' --volumes' : ''}${people ? ' --people' : ''}`
  )
// A history that hung still holds its sockets.
if (total.failed.length > 0) process.exit(1)

function readArguments() {
  const defaults = { seed: Math.floor(Math.random() * 2 ** 30), count: 500, lanes: 3 }
  const options = Object.fromEntries(Object.keys(defaults).map((key) => [key, { type: 'string' }]))
  try {
    const { values } = parseArgs({
      options: {
        ...options,
        closings: { type: 'boolean' },
        volumes: { type: 'boolean' },
        people: { type: 'boolean' }
      }
    })
    const { closings, volumes, people, ...numbers } = values
    const given = Object.entries(numbers)
    if (given.every(([, text]) => /^[1-9]\d*$/.test(text))) {
      return {
        ...defaults,
        closings,
        volumes,
        people,
        ...Object.fromEntries(given.map(([key, text]) => [key, Number(text)]))
      }
    }
  } catch {
    // The usage says it better.
  }
  console.error(USAGE)
  return process.exit(2)
}
