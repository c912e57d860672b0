-- For finding a monitor's stops. A quarter of the key tells monitors apart, and keeps the index small.
create index reports_by_monitor on reports (left(monitor, 16), created_at);
