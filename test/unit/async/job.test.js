import test from 'brittle'
import { Job } from '../../../dist/lib/async/job.js'
import { failure, until } from '../../helpers/index.js'

/** A job whose runs throw `errors` one by one, and then succeed. */
function failing(t, ...errors) {
  const seen = { runs: [], told: [] }
  const work = async () => {
    seen.runs.push(Date.now())
    if (errors.length > 0) throw new Error(errors.shift())
  }
  const failed = ({ message }) => seen.told.push(message)
  const job = new Job(work, failed, () => seen.told.push('recovered'))
  t.teardown(() => job.stop())
  return { job, ...seen }
}

test('runs never overlap, and the requests made during one share the next', async (t) => {
  const ends = []
  const job = new Job(
    () => new Promise((resolve) => ends.push(resolve)),
    (error) => t.fail(error.stack)
  )
  job.request()
  await until(() => ends.length === 1)
  for (let i = 0; i < 5; i++) job.request()
  const run = job.run()
  await new Promise(setImmediate)
  t.is(ends.length, 1)
  ends[0]()
  await until(() => ends.length === 2)
  ends[1]()
  await Promise.all([run, job.idle()])
  t.is(ends.length, 2)
})

test('a failed request is repeated after growing pauses, and each new error is told once', async (t) => {
  const { job, runs, told } = failing(t, 'full', 'full', 'gone')
  job.request()
  await until(() => job.isFailing)
  await until(() => !job.isFailing)
  t.alike(told, ['full', 'gone', 'recovered'])
  const pauses = runs.slice(1).map((time, i) => time - runs[i])
  t.alike(
    pauses.map((pause, i) => pause >= 240 * 2 ** i),
    [true, true, true]
  )
})

test('the failure of run() goes to its caller alone', async (t) => {
  const { job, told } = failing(t, 'full')
  t.is((await failure(job.run())).message, 'full')
  t.alike([job.isFailing, told], [false, []])
})

test('a run() that succeeds ends the failure of a request', async (t) => {
  const { job, told } = failing(t, 'full')
  job.request()
  await until(() => job.isFailing)
  await job.run()
  t.alike([job.isFailing, told], [false, ['full', 'recovered']])
})

test('a stopped job repeats nothing, and takes no request', async (t) => {
  const [stopped, other] = [failing(t, 'full'), failing(t, 'full')]
  for (const { job } of [stopped, other]) job.request()
  await until(() => stopped.job.isFailing)
  await stopped.job.stop()
  stopped.job.request()
  await until(() => other.runs.length === 2, 'the time of a repeat')
  t.alike([stopped.runs.length, stopped.job.isFailing], [1, false])
})
