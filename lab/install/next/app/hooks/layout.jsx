import { DhtProvider } from 'kadweb/react'

export default function Layout({ children }) {
  return <DhtProvider bootstrap="ws://localhost:4160">{children}</DhtProvider>
}
