// 'cero/yjs' in a bundle, and its types. On Node and Bare it is the adapter that '#yjs' is.
export * from 'yjs'
