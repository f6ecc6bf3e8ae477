import test from 'brittle'
import { lineOf, parseQuery } from '../../../dist/lib/rpc/server/views/value-text.js'

test('dates, bytes and large numbers can be typed in a query, and are shown as text', (t) => {
  const { where } = parseQuery(
    '{ where: { a: { $date: "2030-01-02" }, b: { $bytes: "00ff" }, c: { $bigint: "9007199254740993" } } }'
  )
  t.alike(where, { a: new Date('2030-01-02'), b: Buffer.from([0, 255]), c: 9007199254740993n })
  t.is(
    lineOf(where),
    '{"a":"2030-01-02T00:00:00.000Z","b":"<2 bytes: 00ff>","c":"9007199254740993"}'
  )
})
