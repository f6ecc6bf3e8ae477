// This folder has the React hooks, which work with a Cero or with a client from `cero/rpc`.
import {
  createContext,
  createElement,
  useContext,
  useEffect,
  useMemo,
  useState,
  type DependencyList,
  type ReactElement,
  type ReactNode
} from 'react'
import { CeroError, toCeroError } from '../base/errors.js'
import type { Client } from '../rpc/client/client-types.js'

/** What the hooks need: a client from `cero/rpc`, or a Cero in the same process. */
interface Facade {
  /** Opens and releases rooms. */
  rooms: { open(id: string): Promise<unknown>; release(room: never): unknown }
}

type OpenedRoom<C extends Facade> = Awaited<ReturnType<C['rooms']['open']>>

/** What `useSubscription` gives. */
interface Outcome<T> {
  /** The latest value. It is undefined while loading, and never that of earlier `deps`. */
  data: T | undefined
  /** Whether the first value has yet to come. */
  loading: boolean
  /** Why the subscription has failed. */
  error: CeroError | null
}

const LOADING: Outcome<never> = { data: undefined, loading: true, error: null }
const IDLE: Outcome<never> = { data: undefined, loading: false, error: null }

const Context = createContext<Facade | null>(null)

/** Hands `cero` to the hooks below it. Whoever made it still closes it. */
export function CeroProvider(props: { cero: Facade; children?: ReactNode }): ReactElement {
  return createElement(Context.Provider, { value: props.cero }, props.children)
}

/** The provider's `cero`. Name its type, as in `useCero<Client<typeof spec>>()`, for typed rows. */
export function useCero<C extends Facade = Client>(): C {
  const cero = useContext(Context)
  if (!cero) throw CeroError.INVALID_ARGUMENT('This hook needs a <CeroProvider> above it')
  return cero as C
}

/**
 * Holds a reference to a room while the component is mounted. With no id it does nothing.
 *
 * @example
 * const { room, loading, error } = useRoom<Client<typeof spec>>(roomId)
 */
export function useRoom<C extends Facade = Client>(
  id: string | null | undefined
): { room: OpenedRoom<C> | undefined; loading: boolean; error: CeroError | null } {
  const cero = useCero<C>()
  const { data, loading, error } = useOutcome<OpenedRoom<C>>(
    (report, fail) => {
      if (!id) return null
      const opening = cero.rooms.open(id) as Promise<OpenedRoom<C>>
      opening.then(report, fail)
      return () => {
        opening.then((room) => cero.rooms.release(room as never)).catch(fail)
      }
    },
    [cero, id]
  )
  return { room: data, loading: loading && Boolean(id), error }
}

/**
 * The latest value of a subscription, which is made again when `deps` change and destroyed on
 * unmount. `subscribe` may return nothing while what it needs is not there yet.
 *
 * @example
 * const { room } = useRoom<Client<typeof spec>>(roomId)
 * const { data: members } = useSubscription(() => room?.members.subscribe(), [room])
 */
export function useSubscription<T>(
  subscribe: () => (AsyncIterable<T> & { destroy(): unknown }) | null | undefined,
  deps: DependencyList
): Outcome<T> {
  return useOutcome<T>((report, fail) => {
    const subscription = subscribe()
    if (!subscription) return null
    const read = async (): Promise<void> => {
      for await (const value of subscription) report(value)
    }
    read().catch(fail)
    return () => {
      subscription.destroy()
    }
  }, deps)
}

/** Runs `start` as an effect. What it reported for other `deps` is never shown, even for a frame. */
function useOutcome<T>(
  start: (report: (data: T) => void, fail: (error: unknown) => void) => (() => void) | null,
  deps: DependencyList
): Outcome<T> {
  const key = useMemo(() => ({}), deps)
  const [state, setState] = useState<{ key: object; outcome: Outcome<T> } | null>(null)

  useEffect(() => {
    let live = true
    const set = (outcome: Outcome<T>): void => {
      if (live) setState({ key, outcome })
    }
    const fail = (error: unknown): void => set({ ...IDLE, error: toCeroError(error) })
    let stop: (() => void) | null = null
    try {
      stop = start((data) => set({ ...IDLE, data }), fail)
      if (!stop) set(IDLE)
    } catch (error) {
      fail(error)
    }
    return () => {
      live = false
      stop?.()
    }
  }, [key])

  return state?.key === key ? state.outcome : LOADING
}
