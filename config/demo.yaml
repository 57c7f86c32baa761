# One simulated day of both twins, offline, through the same rules as the real campaign.
campaign: demo
start: "2008-02-01"
end: "2008-02-02"
simulate: true
