import { noop } from '../../async/wait.js'
import { CeroError } from '../../base/errors.js'

interface Db {
  collection(name: string): object
}

/** A transaction whose function runs in a UI. It holds no lock, so a UI that stalls harms nobody. */
export interface RemoteTransaction {
  db: Db
  commit(): Promise<void>
  /** Writes nothing, unless it has been committed. */
  close(): void
}

export function beginTransaction(owner: {
  transaction(fn: (db: Db) => Promise<void>): Promise<void>
}): Promise<RemoteTransaction> {
  return new Promise((began, failed) => {
    const done: Promise<void> = owner.transaction(
      (db) =>
        new Promise((resolve, reject) => {
          const commit = (): Promise<void> => {
            resolve()
            return done
          }
          began({
            db,
            commit,
            close: () => reject(CeroError.ABORT('The transaction was given up'))
          })
        })
    )
    // Once it has begun, a failure goes to whoever commits.
    done.then(noop, failed)
  })
}
