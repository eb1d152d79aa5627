groups: {subject: {members: [carol]}}
