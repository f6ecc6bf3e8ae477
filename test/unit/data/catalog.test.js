import test from 'brittle'
import { CeroError } from '../../../dist/lib/base/errors.js'
import { lookUp } from '../../../dist/lib/data/rules/catalog.js'
import { thrown } from '../../helpers/schema.js'

const throwing = (error) => () => {
  throw error
}

test('a look-up takes only NOT_FOUND for an absence', (t) => {
  t.is(lookUp(throwing(CeroError.NOT_FOUND('No such table'))), null)
  const foreign = Object.assign(new Error('Not ours'), { code: 'NOT_FOUND' })
  for (const error of [CeroError.CORRUPT('Damaged'), foreign]) {
    t.is(
      thrown(() => lookUp(throwing(error))),
      error
    )
  }
})
