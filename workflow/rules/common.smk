from kinorb import process

process.end_quietly_on_interrupt()

from kinorb.campaign.session import Session

# Each rule's job is a class in kinorb/campaign/jobs/, which declares what it reads and writes.
campaign = Session(workflow, config)


wildcard_constraints:
    method="|".join([*campaign.layout.methods, "reference"]),
    satellite="|".join(campaign.layout.satellites),
    owner="|".join([*campaign.layout.satellites, campaign.layout.series]),
    role=r"[a-z_]+",
    arc=r"\d{4}-\d\d-\d\dT\d\d",
    day=r"\d{4}-\d\d-\d\d",
    month=r"\d{4}-\d\d",
